package servecmd

import (
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	authv3 "github.com/envoyproxy/go-control-plane/envoy/service/auth/v3"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/metadata"

	"github.com/umaauthz/rbac/internal/dev/otlptest"
	"github.com/umaauthz/rbac/internal/dev/testenv"
)

const (
	traceID  = "4bf92f3577b34da6a3ce929d0e0e4736"
	parentID = "00f067aa0ba902b7"
	inTrace  = "Traceparent: 00-" + traceID + "-" + parentID + "-01"
)

func TestEveryListenerContinuesTheTrace(t *testing.T) {
	f, collector := newFixture(t), otlptest.New(t)
	envFile := filepath.Join(t.TempDir(), "otel.env")
	must(t, os.WriteFile(envFile, []byte("OTEL_EXPORTER_OTLP_ENDPOINT="+collector.HTTP+
		"\nOTEL_EXPORTER_OTLP_HEADERS=x-key=a%20key\nOTEL_SERVICE_NAME=door\nOTEL_RESOURCE_ATTRIBUTES=zone=north\n"), 0o600))
	s := f.start(t, "--env-file", envFile, "--envoy-grpc-listen", ":0", "--envoy-http-listen", ":0", "--cache-ttl-seconds=0")
	const line, envoysID = "GET /api/documents?key=hunter2", "1111111111111111"
	s.check(t, ragQuery, f.bob, inTrace, "Baggage: team=blue").want(t, 200)
	s.nginx(t, line, f.bob, inTrace).want(t, 200)
	send(t, s.envoyHTTP, line, f.bob, inTrace).want(t, 200)
	conn, err := grpc.NewClient("passthrough:///"+s.envoyGRPC, grpc.WithTransportCredentials(insecure.NewCredentials()))
	must(t, err)
	defer conn.Close()
	for _, own := range []metadata.MD{{}, {"traceparent": {"00-" + traceID + "-" + envoysID + "-01"}}} {
		_, err = authv3.NewAuthorizationClient(conn).Check(metadata.NewOutgoingContext(t.Context(), own), envoyRequest(false, line, f.bob, inTrace))
		must(t, err)
	}
	// The exporter links gzip, which must not let a small message unpack to more than it was charged for.
	if _, err = authv3.NewAuthorizationClient(conn).Check(t.Context(), envoyRequest(false, line, f.bob), grpc.UseCompressor("gzip")); err == nil {
		t.Error("a compressed message was read")
	}
	s.stop()

	spans, parents := collector.Spans(), []string{parentID, parentID, parentID, parentID, envoysID}
	if len(spans) != len(parents) {
		t.Fatalf("got %v\n%s", spans, &s.log)
	}
	for i, span := range spans {
		got := strings.Join([]string{span.Trace, span.Parent, span.Via, span.Key, span.Attributes["service.name"], span.Attributes["zone"], span.Attributes["authz.reason"]}, " ")
		if got != traceID+" "+parents[i]+" /v1/traces a key door north OK" || strings.Contains(span.Text, "eyJ") || strings.Contains(span.Text, "hunter2") {
			t.Errorf("span %d: %s: %s", i, got, span.Text)
		}
		if sent := f.Requests()[i].Header; sent.Get("Traceparent") != "00-"+traceID+"-"+span.ID+"-01" || sent.Get("Baggage") != "" {
			t.Errorf("request %d: Keycloak got %q and %q", i, sent.Get("Traceparent"), sent.Get("Baggage"))
		}
	}
}

func TestTheOTELVariables(t *testing.T) {
	f := newFixture(t)
	const endpoint = "OTEL_EXPORTER_OTLP_ENDPOINT=$HTTP "
	for _, c := range []struct{ env, via, passed, log string }{
		{env: "OTEL_SERVICE_NAME=door"},
		{env: endpoint + "OTEL_SDK_DISABLED=TRUE"},
		{env: endpoint + "OTEL_TRACES_EXPORTER=none"},
		{env: endpoint + "OTEL_TRACES_EXPORTER=zipkin", log: "must be otlp or none"},
		{env: endpoint + "OTEL_EXPORTER_OTLP_PROTOCOL=udp", log: "must be http/protobuf or grpc"},
		{env: "OTEL_EXPORTER_OTLP_ENDPOINT=$HTTP?key=hunter2", log: "OTEL_EXPORTER_OTLP_ENDPOINT must not hold a query"},
		{env: endpoint + "OTEL_TRACES_SAMPLER=always_off", passed: "Traceparent"},
		{env: endpoint + "OTEL_EXPORTER_OTLP_TRACES_ENDPOINT=$HTTP/own", via: "/own", passed: "Traceparent"},
		{env: "OTEL_EXPORTER_OTLP_ENDPOINT=$GRPC OTEL_EXPORTER_OTLP_PROTOCOL=grpc", via: "grpc", passed: "Traceparent"},
		{env: endpoint + "OTEL_PROPAGATORS=baggage,b3,xray", via: "/v1/traces", passed: "Baggage B3", log: "ignored=xray"},
		{env: endpoint + "OTEL_PROPAGATORS=none", via: "/v1/traces"},
	} {
		collector := otlptest.New(t)
		env := strings.NewReplacer("$HTTP", collector.HTTP, "$GRPC", collector.GRPC).Replace(c.env + " OTEL_EXPORTER_OTLP_HEADERS=x-key=hunter2")
		s := start(t, append(strings.Fields(env), f.env...))
		s.check(t, ragQuery, f.bob, inTrace, "Baggage: team=blue").want(t, 200)
		s.stop()
		var via, passed []string
		for _, span := range collector.Spans() {
			if via = append(via, span.Via); span.Key != "hunter2" || span.Attributes["service.name"] != "rbacctl" {
				t.Errorf("%s: got %+v", c.env, span)
			}
		}
		for _, name := range []string{"Traceparent", "Baggage", "B3"} {
			if asked := f.Requests(); asked[len(asked)-1].Header.Get(name) != "" {
				passed = append(passed, name)
			}
		}
		if log := s.log.String(); strings.Join(via, " ") != c.via || strings.Join(passed, " ") != c.passed || !strings.Contains(log, c.log) || strings.Contains(log, "hunter2") {
			t.Errorf("%s: spans came by %v, and Keycloak got %v\n%s", c.env, via, passed, log)
		}
	}
}

func TestASilentCollectorDelaysNoCheckAndHardlyAStop(t *testing.T) {
	silent, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	defer silent.Close()
	f := newFixture(t)
	s := start(t, append(f.env, "OTEL_EXPORTER_OTLP_ENDPOINT=http://"+silent.Addr().String(), "OTEL_EXPORTER_OTLP_TIMEOUT=30000",
		"OTEL_BSP_MAX_QUEUE_SIZE=2", "OTEL_BSP_MAX_EXPORT_BATCH_SIZE=1"), "--cache-ttl-seconds=0")
	began := time.Now()
	for range 10 {
		s.check(t, ragQuery, f.bob).want(t, 200)
	}
	if s.stop(); time.Since(began) > 15*time.Second || !strings.Contains(s.log.String(), "traces may be lost") {
		t.Errorf("it took %v:\n%s", time.Since(began), &s.log)
	}
}

func TestACollectorsRefusalIsLoggedWithoutTheKey(t *testing.T) {
	collector := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.WriteHeader(http.StatusUnauthorized)
		_, _ = io.WriteString(w, "unknown key "+r.Header.Get("Authorization"))
	}))
	defer collector.Close()
	f := newFixture(t)
	s := start(t, append(f.env, "OTEL_EXPORTER_OTLP_ENDPOINT="+collector.URL, "OTEL_BSP_SCHEDULE_DELAY=1",
		"OTEL_EXPORTER_OTLP_HEADERS=authorization=Bearer%20the-collectors-own-key"))
	s.check(t, ragQuery, f.bob).want(t, 200)
	testenv.Eventually(t, "a warning", func() bool { return strings.Contains(s.log.String(), "unknown key") })
	if strings.Contains(s.log.String(), "own-key") {
		t.Error(s.log.String())
	}
}
