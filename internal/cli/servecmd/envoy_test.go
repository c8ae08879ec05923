package servecmd

import (
	"encoding/json"
	"slices"
	"strings"
	"testing"

	bootstrapv3 "github.com/envoyproxy/go-control-plane/envoy/config/bootstrap/v3"
	corev3 "github.com/envoyproxy/go-control-plane/envoy/config/core/v3"
	extauthzv3 "github.com/envoyproxy/go-control-plane/envoy/extensions/filters/http/ext_authz/v3"
	_ "github.com/envoyproxy/go-control-plane/envoy/extensions/filters/http/router/v3" // named in deploy/
	hcmv3 "github.com/envoyproxy/go-control-plane/envoy/extensions/filters/network/http_connection_manager/v3"
	_ "github.com/envoyproxy/go-control-plane/envoy/extensions/upstreams/http/v3" // named in deploy/
	authv3 "github.com/envoyproxy/go-control-plane/envoy/service/auth/v3"
	"go.yaml.in/yaml/v4"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/protobuf/encoding/protojson"
)

// envoyRequest describes a request as Envoy does, with encode_raw_headers or without.
func envoyRequest(raw bool, line string, headers ...string) *authv3.CheckRequest {
	sent := &authv3.AttributeContext_HttpRequest{Headers: map[string]string{}, HeaderMap: &corev3.HeaderMap{}}
	sent.Method, sent.Path, _ = strings.Cut(line, " ")
	for _, header := range append(headers, ":method: "+sent.Method, ":path: "+sent.Path) {
		name, value, _ := strings.Cut(header, ": ")
		name = strings.ToLower(name)
		if raw {
			sent.HeaderMap.Headers = append(sent.HeaderMap.Headers, &corev3.HeaderValue{Key: name, RawValue: []byte(value)})
		} else {
			sent.Headers[name] = strings.TrimPrefix(sent.Headers[name]+","+value, ",")
		}
	}
	return &authv3.CheckRequest{Attributes: &authv3.AttributeContext{Request: &authv3.AttributeContext_Request{Http: sent}}}
}

func overwrites(options []*corev3.HeaderValueOption, name, value string) bool {
	return slices.ContainsFunc(options, func(o *corev3.HeaderValueOption) bool {
		return o.GetHeader().GetKey() == name && o.GetHeader().GetValue() == value &&
			o.GetAppendAction() == corev3.HeaderValueOption_OVERWRITE_IF_EXISTS_OR_ADD
	})
}

func TestEnvoyGRPC(t *testing.T) {
	f := newFixture(t)
	s := f.start(t, "--envoy-grpc-listen", ":0", "--cache-ttl-seconds=0")
	conn, err := grpc.NewClient("passthrough:///"+s.envoyGRPC, grpc.WithTransportCredentials(insecure.NewCredentials()))
	must(t, err)
	defer conn.Close()
	check := func(req *authv3.CheckRequest, code codes.Code, httpStatus int) *authv3.CheckResponse {
		t.Helper()
		resp, err := authv3.NewAuthorizationClient(conn).Check(t.Context(), req)
		must(t, err)
		must(t, resp.ValidateAll())
		if codes.Code(resp.GetStatus().GetCode()) != code || int(resp.GetDeniedResponse().GetStatus().GetCode()) != httpStatus {
			t.Errorf("%s: got %v, want %v", req.GetAttributes().GetRequest().GetHttp().GetPath(), resp, code)
		}
		return resp
	}
	check(&authv3.CheckRequest{}, codes.PermissionDenied, 403)
	for _, raw := range []bool{false, true} {
		ok := check(envoyRequest(raw, "GET /api/documents?q=1", f.bob, forged, "X_Auth_Subject: forged"), codes.OK, 0).GetOkResponse()
		if !overwrites(ok.GetHeaders(), "x-auth-subject", "bob-id") || !slices.Equal(ok.GetHeadersToRemove(), []string{"x_auth_subject"}) {
			t.Errorf("an allow: %v", ok)
		}
		ok = check(envoyRequest(raw, "GET /api/documents", f.bob, "X-Auth-Client: forged", "X_Auth_Client: forged"), codes.OK, 0).GetOkResponse()
		if !overwrites(ok.GetHeaders(), "x-auth-client", f.ResourceServerID) || !slices.Equal(ok.GetHeadersToRemove(), []string{"x_auth_client"}) {
			t.Errorf("an allow: %v", ok)
		}
		ok = check(envoyRequest(raw, "GET /public/x", forged), codes.OK, 0).GetOkResponse()
		if len(ok.GetHeaders()) > 0 || !slices.Equal(ok.GetHeadersToRemove(), []string{"x-auth-subject", "x-auth-client"}) {
			t.Errorf("a public route: %v", ok)
		}
		check(envoyRequest(raw, "POST /api/documents", f.bob), codes.PermissionDenied, 403)
		check(envoyRequest(raw, "GET /api/documents", f.bob, "X-HTTP-Method-Override: POST"), codes.PermissionDenied, 403)
		check(envoyRequest(raw, "GET /api/documents", f.bob, f.bob), codes.Unauthenticated, 401)
		for _, path := range pathTricks() {
			check(envoyRequest(raw, "GET "+path, f.bob), codes.PermissionDenied, 403)
		}
	}
	denied := check(envoyRequest(false, "GET /api/documents"), codes.Unauthenticated, 401).GetDeniedResponse()
	if !overwrites(denied.GetHeaders(), "www-authenticate", "Bearer") || !strings.Contains(denied.GetBody(), "DENY_INVALID_TOKEN") {
		t.Errorf("no token: %v", denied)
	}
	f.Down()
	denied = check(envoyRequest(false, "GET /api/documents", f.bob), codes.Unavailable, 503).GetDeniedResponse()
	if !overwrites(denied.GetHeaders(), "retry-after", "5") {
		t.Errorf("an outage: %v", denied)
	}
}

func TestEnvoyHTTP(t *testing.T) {
	f := newFixture(t)
	for _, prefix := range []string{"", "/authz"} {
		s := f.start(t, "--envoy-http-listen", ":0", "--envoy-path-prefix", prefix)
		send(t, s.envoyHTTP, "GET "+prefix+"/api/documents?q=1", f.bob, forged).want(t, 200).wantHeader(t, "X-Auth-Subject", "bob-id")
		send(t, s.envoyHTTP, "GET "+prefix+"/public/x", forged).want(t, 200).wantHeader(t, "X-Auth-Subject", "")
		send(t, s.envoyHTTP, "GET "+prefix+"/api/documents", f.bob).want(t, 200).wantHeader(t, "X-Auth-Client", f.ResourceServerID)
		send(t, s.envoyHTTP, "POST "+prefix+"/api/documents", f.bob).want(t, 403)
		send(t, s.envoyHTTP, "OPTIONS *", f.bob).want(t, 403)
		send(t, s.envoyHTTP, "GET /authzx/public/x", f.bob).want(t, 403)
		for _, path := range append(pathTricks(), "/healthz", "/status", "/metrics", "/auth/nginx", "/v1/check") {
			send(t, s.envoyHTTP, "GET "+prefix+path, f.bob, "X-Original-Method: GET", "X-Original-URI: /public/x").want(t, 403)
		}
		if prefix != "" {
			send(t, s.envoyHTTP, "GET /public/x", f.bob).want(t, 403)
		}
	}
}

// Envoy is not run, so its own API judges the configurations.
func TestEnvoyConfigurations(t *testing.T) {
	for _, name := range []string{"envoy-grpc.yaml", "envoy-http.yaml"} {
		var tree any
		must(t, yaml.Unmarshal([]byte(deployed(t, name)), &tree))
		text, err := json.Marshal(tree)
		must(t, err)
		bootstrap, manager, filter := &bootstrapv3.Bootstrap{}, &hcmv3.HttpConnectionManager{}, &extauthzv3.ExtAuthz{}
		must(t, protojson.Unmarshal(text, bootstrap))
		must(t, bootstrap.ValidateAll())
		must(t, bootstrap.GetStaticResources().GetListeners()[0].GetFilterChains()[0].GetFilters()[0].GetTypedConfig().UnmarshalTo(manager))
		must(t, manager.ValidateAll())
		must(t, manager.GetHttpFilters()[0].GetTypedConfig().UnmarshalTo(filter))
		must(t, filter.ValidateAll())
		if filter.GetFailureModeAllow() || filter.GetStatusOnError().GetCode() != 503 {
			t.Errorf("%s does not answer an error with 503", name)
		}
	}
}
