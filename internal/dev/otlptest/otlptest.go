// Package otlptest is a collector for tests. It receives OTLP on loopback, over HTTP and gRPC.
package otlptest

import (
	"context"
	"encoding/hex"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"testing"

	collector "go.opentelemetry.io/proto/otlp/collector/trace/v1"
	common "go.opentelemetry.io/proto/otlp/common/v1"
	"google.golang.org/grpc"
	"google.golang.org/grpc/metadata"
	"google.golang.org/protobuf/proto"
)

// A Receiver keeps the spans that it is sent.
type Receiver struct {
	HTTP, GRPC string // its URLs

	collector.UnimplementedTraceServiceServer
	mu    sync.Mutex
	spans []Span
}

// A Span is one that was received.
type Span struct {
	Name, Trace, ID, Parent string
	Attributes              map[string]string // its own, and those of its resource
	Via                     string            // the URL's path, or "grpc"
	Key                     string            // the header X-Key of the request that brought it
	Text                    string            // all of it
}

// New starts a Receiver, which ends with the test.
func New(t testing.TB) *Receiver {
	t.Helper()
	r := &Receiver{}
	web := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
		var sent collector.ExportTraceServiceRequest
		if body, err := io.ReadAll(req.Body); err != nil || proto.Unmarshal(body, &sent) != nil {
			http.Error(w, "the body is not OTLP", http.StatusBadRequest)
			return
		}
		r.keep(&sent, req.URL.Path, req.Header.Get("X-Key"))
	}))
	t.Cleanup(web.Close)
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	rpc := grpc.NewServer()
	collector.RegisterTraceServiceServer(rpc, r)
	go func() { _ = rpc.Serve(listener) }()
	t.Cleanup(rpc.Stop)
	r.HTTP, r.GRPC = web.URL, "http://"+listener.Addr().String()
	return r
}

// Export is the gRPC service.
func (r *Receiver) Export(ctx context.Context, sent *collector.ExportTraceServiceRequest) (*collector.ExportTraceServiceResponse, error) {
	r.keep(sent, "grpc", strings.Join(metadata.ValueFromIncomingContext(ctx, "x-key"), ","))
	return &collector.ExportTraceServiceResponse{}, nil
}

func (r *Receiver) keep(sent *collector.ExportTraceServiceRequest, via, key string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, from := range sent.GetResourceSpans() {
		for _, scope := range from.GetScopeSpans() {
			for _, s := range scope.GetSpans() {
				r.spans = append(r.spans, Span{
					Name: s.GetName(), Trace: hex.EncodeToString(s.GetTraceId()), ID: hex.EncodeToString(s.GetSpanId()),
					Parent: hex.EncodeToString(s.GetParentSpanId()), Via: via, Key: key, Text: fmt.Sprint(from.GetResource(), s),
					Attributes: texts(slices.Concat(from.GetResource().GetAttributes(), s.GetAttributes())),
				})
			}
		}
	}
}

func texts(attributes []*common.KeyValue) map[string]string {
	found := map[string]string{}
	for _, attribute := range attributes {
		found[attribute.GetKey()] = attribute.GetValue().GetStringValue()
	}
	return found
}

// Spans returns those received so far, in order.
func (r *Receiver) Spans() []Span {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Clone(r.spans)
}
