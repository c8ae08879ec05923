package gateway

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"net/http"
	"slices"
	"strings"

	corev3 "github.com/envoyproxy/go-control-plane/envoy/config/core/v3"
	authv3 "github.com/envoyproxy/go-control-plane/envoy/service/auth/v3"
	typev3 "github.com/envoyproxy/go-control-plane/envoy/type/v3"
	"google.golang.org/genproto/googleapis/rpc/status"
	"google.golang.org/grpc/codes"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/wrapperspb"

	"github.com/umaauthz/rbac/internal/guard"
	"github.com/umaauthz/rbac/umaauthz"
)

var (
	errNoPrefix = errors.New("the path does not start with --envoy-path-prefix, which must equal Envoy's path_prefix")
	errNotHTTP  = errors.New("the check describes no HTTP request; use Envoy's HTTP filter, not its network filter")
)

// envoyHTTP answers Envoy's HTTP checks. Envoy repeats the client's method and path, and takes any 200
// as an allow. So this handler must get every request unchanged, with no ServeMux in front of it.
func (g *Gateway) envoyHTTP(w http.ResponseWriter, r *http.Request) {
	var doubt error
	uri, ok := strings.CutPrefix(r.RequestURI, g.EnvoyPathPrefix)
	if !ok {
		doubt = errNoPrefix
	}
	verdict := g.decide(r.Context(), guard.Forwarded(r.Method, uri, r.Header), doubt)
	g.answer(w, &verdict)
}

// envoyGRPC is Envoy's Authorization service.
type envoyGRPC struct{ gateway *Gateway }

// Check never returns an error, because Envoy's failure_mode_allow would turn an error into an allow.
func (e envoyGRPC) Check(ctx context.Context, req *authv3.CheckRequest) (*authv3.CheckResponse, error) {
	var doubt error
	sent := req.GetAttributes().GetRequest().GetHttp()
	if sent == nil {
		doubt = errNotHTTP
	}
	release, ok := holdMessage(ctx, proto.Size(req), len(sent.GetHeaders())+len(sent.GetHeaderMap().GetHeaders()))
	if !ok {
		return envoyDenial(&guard.Verdict{Decision: umaauthz.Decision{Reason: umaauthz.ReasonPDPUnavailable}}, e.gateway.Always403), nil
	}
	defer release()
	header := envoyHeader(sent)
	verdict := e.gateway.decide(ctx, guard.Forwarded(sent.GetMethod(), sent.GetPath(), header), doubt)
	if verdict.Serve {
		return envoyAllow(&verdict, header), nil
	}
	return envoyDenial(&verdict, e.gateway.Always403), nil
}

// envoyHeader reads the headers from either form that Envoy sends: a map, or a list if
// encode_raw_headers is set. In the map, repeated headers are joined by commas, which guard.Bearer
// detects.
func envoyHeader(sent *authv3.AttributeContext_HttpRequest) http.Header {
	header := make(http.Header, len(sent.GetHeaders()))
	for name, value := range sent.GetHeaders() {
		header.Add(name, value)
	}
	for _, field := range sent.GetHeaderMap().GetHeaders() {
		header.Add(field.GetKey(), cmp.Or(string(field.GetRawValue()), field.GetValue()))
	}
	return header
}

// envoyAllow either sets each header that describes the caller, or removes it. It never asks for both,
// because Envoy removes headers after it sets them, and AgentGateway before.
func envoyAllow(v *guard.Verdict, sent http.Header) *authv3.CheckResponse {
	ok := &authv3.OkHttpResponse{}
	for _, ours := range [...]struct{ name, value string }{
		{guard.SubjectHeader, v.SubjectForHeader()}, {guard.ClientHeader, v.ClientForHeader()},
	} {
		if ours.value == "" {
			ok.HeadersToRemove = append(ok.HeadersToRemove, strings.ToLower(ours.name))
		} else {
			ok.Headers = append(ok.Headers, overwrite(http.Header{ours.name: {ours.value}})...)
		}
		for name := range sent { // CGI and servers modelled on it read "_" as "-".
			if strings.Contains(name, "_") && strings.EqualFold(strings.ReplaceAll(name, "_", "-"), ours.name) {
				ok.HeadersToRemove = append(ok.HeadersToRemove, strings.ToLower(name))
			}
		}
	}
	return &authv3.CheckResponse{
		Status:       &status.Status{Code: int32(codes.OK)},
		HttpResponse: &authv3.CheckResponse_OkResponse{OkResponse: ok},
	}
}

func envoyDenial(v *guard.Verdict, always403 bool) *authv3.CheckResponse {
	header := http.Header{"Content-Type": {"application/json"}}
	code, httpCode := int32(codes.PermissionDenied), typev3.StatusCode_Forbidden
	switch v.Refusal(header, always403) {
	case http.StatusUnauthorized:
		code, httpCode = int32(codes.Unauthenticated), typev3.StatusCode_Unauthorized
	case http.StatusServiceUnavailable:
		code, httpCode = int32(codes.Unavailable), typev3.StatusCode_ServiceUnavailable
	}
	return &authv3.CheckResponse{
		Status: &status.Status{Code: code, Message: string(v.Decision.Reason)},
		HttpResponse: &authv3.CheckResponse_DeniedResponse{DeniedResponse: &authv3.DeniedHttpResponse{
			Status:  &typev3.HttpStatus{Code: httpCode},
			Headers: overwrite(header),
			Body:    guard.RefusalBody(v.Decision.Reason),
		}},
	}
}

// overwrite returns headers that replace any of the same name. It sets both the deprecated Append
// field and AppendAction, because proxies differ in which one they read.
func overwrite(header http.Header) (options []*corev3.HeaderValueOption) {
	for _, name := range slices.Sorted(maps.Keys(header)) {
		options = append(options, &corev3.HeaderValueOption{
			Header:       &corev3.HeaderValue{Key: strings.ToLower(name), Value: header.Get(name)},
			Append:       wrapperspb.Bool(false),
			AppendAction: corev3.HeaderValueOption_OVERWRITE_IF_EXISTS_OR_ADD,
		})
	}
	return options
}
