package opa_test

import (
	"context"
	"encoding/json"
	"encoding/pem"
	"errors"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/umaauthz/rbac/internal/dev/testenv"
	"github.com/umaauthz/rbac/umaauthz"
	"github.com/umaauthz/rbac/umaauthz/backendtest"
	"github.com/umaauthz/rbac/umaauthz/opa"
)

const (
	decisionPath = "/v1/data/authz/decision"
	secretClaim  = "private@example.com"
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func write(t testing.TB, name, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	must(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

func backendAt(t testing.TB, cfg opa.Config) *opa.Backend {
	t.Helper()
	backend, err := opa.New(cfg)
	must(t, err)
	t.Cleanup(backend.CloseIdleConnections)
	return backend
}

func authorizer(t testing.TB, cfg umaauthz.Config) *umaauthz.Authorizer {
	t.Helper()
	cfg.FallbackConfigPath, cfg.Logger, cfg.DisableCache = os.DevNull, slog.New(slog.DiscardHandler), true
	authz, err := umaauthz.New(cfg)
	must(t, err)
	t.Cleanup(func() { must(t, authz.Close(context.Background())) })
	return authz
}

func serve(t *testing.T, handler http.HandlerFunc) string {
	t.Helper()
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	return server.URL + decisionPath
}

func query() umaauthz.Query {
	return umaauthz.Query{Claims: map[string]any{"email": secretClaim}, Resource: "rag", Scope: "query"}
}

// conform runs the suite on the backend that build makes for a base URL.
func conform(t *testing.T, url string, caller umaauthz.Request, allowed, denied []umaauthz.Pair, cfg umaauthz.Config, build func(string) (*opa.Backend, error)) {
	proxy := testenv.NewProxy(t, url)
	fail := func(mode testenv.Mode) func(testing.TB) {
		return func(t testing.TB) {
			proxy.Set(t, mode)
			t.Cleanup(func() { proxy.Set(t, testenv.Pass) })
		}
	}
	var err error
	cfg.Backend, err = build(proxy.URL)
	must(t, err)
	backendtest.Run(t, backendtest.Subject{
		Config: cfg, Caller: caller, Allowed: allowed, Denied: denied,
		Down: fail(testenv.Refuse), Hang: fail(testenv.Hang),
		Misconfigure: func(t testing.TB, cfg *umaauthz.Config) error {
			cfg.Backend, err = build(proxy.URL + "/v1/data/misspelt")
			must(t, err)
			return nil
		},
	})
}

// outcome names what an Authorizer would make of a backend's return values.
func outcome(answer umaauthz.Answer, err error) (kind, text string) {
	switch {
	case err != nil && answer.Allowed:
		return "allow with an error", err.Error()
	case errors.Is(err, umaauthz.ErrOutage):
		return "outage", err.Error()
	case err != nil:
		return "error", err.Error()
	case answer.Allowed:
		return "allow", answer.Detail
	}
	return "deny", answer.Detail
}

func wantOutcome(t *testing.T, backend *opa.Backend, q umaauthz.Query, wantKind, wantText string) {
	t.Helper()
	kind, text := outcome(backend.Decide(t.Context(), q))
	if kind != wantKind || !strings.Contains(text, wantText) || strings.Contains(text, secretClaim) {
		t.Errorf("got %s (%s), want %s with %q and no claim", kind, text, wantKind, wantText)
	}
}

func TestTheRequest(t *testing.T) {
	got := make(chan string, 1)
	backend := backendAt(t, opa.Config{Token: "key", Endpoint: serve(t, func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		got <- strings.Join([]string{r.Method, r.URL.Path, r.Header.Get("Content-Type"), r.Header.Get("Authorization"), string(body)}, " ")
		_, _ = io.WriteString(w, `{"result":true}`)
	})})
	const claims = `"claims":{"n":9007199254740993},`
	for _, c := range []struct {
		resource   string
		attributes map[string]any
		want       string
	}{
		{"agent:a1", nil, `"resource":{"name":"a1","type":"agent"}`},
		{"rag", map[string]any{}, `"resource":{"name":"","type":"rag"}`},
		{`Agent:default/a:"b"`, nil, `"resource":{"name":"default/a:\"b\"","type":"Agent"}`},
		{"rag", map[string]any{"claims": "x"}, `"context":{"claims":"x"},"resource":{"name":"","type":"rag"}`},
	} {
		q := umaauthz.Query{Claims: map[string]any{"n": json.Number("9007199254740993")}, Resource: c.resource, Scope: "tool.execute", Attributes: c.attributes}
		wantOutcome(t, backend, q, "allow", "")
		want := "POST " + decisionPath + ` application/json Bearer key {"input":{"action":"tool.execute",` + claims + c.want + "}}"
		if sent := <-got; sent != want {
			t.Errorf("sent %s\nwant %s", sent, want)
		}
	}
	wantOutcome(t, backend, umaauthz.Query{Resource: "rag:", Scope: "query"}, "deny", "no name after its colon")
}

func TestReplies(t *testing.T) {
	for _, c := range []struct {
		status           int
		body, kind, text string
	}{
		{200, `{"result":true,"decision_id":"1"}`, "allow", ""},
		{200, `{"result":{"allow":true,"reason":"an admin"}}`, "allow", "an admin"},
		{200, `{"result":{"allowed":true,"reason":7}}`, "allow", ""},
		{200, `{"result":{"allowed":true,"allow":true}}`, "allow", ""},
		{200, `{"result":false}`, "deny", "does not allow"},
		{200, `{"result":{"allowed":false,"reason":"not yours"}}`, "deny", "not yours"},
		{200, `{"result":{"allowed":true,"allow":false}}`, "deny", "disagree"},
		{200, `{"result":{"allowed":false,"allow":true}}`, "deny", "disagree"},
		{200, `{"result":{"allow":false,"Allow":true}}`, "deny", ""},
		{200, `{}`, "error", decisionPath + ": the result is undefined"},
		{200, `{"Result":true}`, "error", "undefined"},
		{200, `{"result":{"Allow":true}}`, "error", "neither"},
		{200, `{"result":{"allow":"true"}}`, "error", "boolean"},
		{200, `{"result":{"allow":true,"allowed":null}}`, "error", "boolean"},
		{200, `{"result":"` + secretClaim + `"}`, "error", "boolean"},
		{200, `{"result":1}`, "error", "boolean"},
		{200, `{"result":[true]}`, "error", "boolean"},
		{200, `{"result":null}`, "error", "boolean"},
		{200, `{"result":false,"result":true}`, "error", "repeats"},
		{200, `{"result":{"allow":false,"\u0061llow":true}}`, "error", "repeats"},
		{200, `{"result":true,"a":` + strings.Repeat("[", 10_000) + strings.Repeat("]", 10_000) + `}`, "error", "nests"},
		{200, `{"result":true} {}`, "error", "JSON"},
		{200, `true`, "error", "/v1/data/"},
		{200, ``, "error", "JSON"},
		{200, `{"result":true}` + strings.Repeat(" ", 1<<20), "error", "larger than"},
		{201, `{"result":true}`, "error", "201"},
		{307, `{"result":true}`, "error", "redirects"},
		{400, secretClaim, "error", "400"},
		{401, ``, "error", "EXTERNAL_AUTHZ_TOKEN"},
		{403, ``, "error", "EXTERNAL_AUTHZ_TOKEN"},
		{404, ``, "error", decisionPath},
		{429, ``, "error", "fewer"},
		{500, `{"code":"internal_error","message":"` + secretClaim + `","errors":7}`, "error", "is up"},
		{500, `{"code":"internal_error","errors":[{"code":"eval_builtin_error","message":"` + secretClaim + `"}]}`, "error", "eval_builtin_error"},
		{500, `{"code":"internal_error","message":"` + strings.Repeat("a", 1<<20) + `"}`, "error", "larger than"},
		{500, secretClaim, "outage", "500"},
		{502, strings.Repeat("a", 2<<20), "outage", "502"},
		{503, `{"result":true}`, "outage", "503"},
	} {
		t.Run(c.body[:min(40, len(c.body))], func(t *testing.T) {
			backend := backendAt(t, opa.Config{Endpoint: serve(t, func(w http.ResponseWriter, r *http.Request) {
				if r.URL.Path != decisionPath {
					t.Error("a redirect was followed")
				}
				w.Header().Set("Location", "/elsewhere")
				w.WriteHeader(c.status)
				_, _ = io.WriteString(w, c.body)
			})})
			wantOutcome(t, backend, query(), c.kind, c.text)
			if err := backend.Probe(t.Context()); errors.Is(err, umaauthz.ErrOutage) != (c.status > 501) {
				t.Errorf("the probe of status %d gave %v", c.status, err)
			}
		})
	}
}

func TestAHooksErrorDenies(t *testing.T) {
	endpoint := serve(t, func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, `{"result":true}`) })
	failed := errors.New("no team")
	wantOutcome(t, backendAt(t, opa.Config{Endpoint: endpoint, Body: func(umaauthz.Query) (any, error) { return nil, failed }}), query(), "error", "no team")
	wantOutcome(t, backendAt(t, opa.Config{Endpoint: endpoint, Read: func([]byte) (umaauthz.Answer, error) {
		return umaauthz.Answer{Allowed: true}, failed
	}}), query(), "error", "no team")
}

func TestNewRefuses(t *testing.T) {
	const good = "http://opa.invalid" + decisionPath
	for want, cfg := range map[string]opa.Config{
		"is not set":           {},
		"http://":              {Endpoint: "opa.invalid:8181/v1/data/a"},
		"password":             {Endpoint: "http://u:hunter2@opa.invalid/v1/data/a"},
		"query":                {Endpoint: good + "?key=hunter2"},
		"path":                 {Endpoint: "http://opa.invalid/"},
		"EXTERNAL_AUTHZ_TOKEN": {Endpoint: good, Token: "Bearer hunter2"},
		"lower-case":           {Endpoint: good, Name: "My PDP"},
		"cache":                {Endpoint: good, Name: "cache"},
		"RBAC_CA_FILE":         {Endpoint: good, CAFile: filepath.Join(t.TempDir(), "absent.pem")},
	} {
		if _, err := opa.New(cfg); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("got %v, want %q and no secret", err, want)
		}
	}
}

func TestTheProviderReadsItsSettings(t *testing.T) {
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		_ = json.NewEncoder(w).Encode(map[string]bool{"result": r.Header.Get("Authorization") == "Bearer key"})
	}))
	server.Config.ErrorLog = slog.NewLogLogger(slog.DiscardHandler, slog.LevelError)
	server.StartTLS()
	defer server.Close()
	env := map[string]string{"AUTHZ_PROVIDER": "opa"}
	check := func() umaauthz.Decision {
		cfg, err := umaauthz.ConfigFromLookup(func(name string) string { return env[name] })
		must(t, err)
		return authorizer(t, cfg).Check(t.Context(), umaauthz.Request{Claims: query().Claims, Resource: "rag", Scope: "query"})
	}
	if _, err := umaauthz.ConfigFromLookup(func(name string) string { return env[name] }); err == nil {
		t.Error("no endpoint was needed")
	}
	env["EXTERNAL_AUTHZ_ENDPOINT"], env["EXTERNAL_AUTHZ_TOKEN"] = server.URL+decisionPath, "key\n"
	if d := check(); d.Allowed || d.Outage || !strings.Contains(d.Detail, "RBAC_CA_FILE") {
		t.Errorf("with an unknown certificate: %v", d)
	}
	env["RBAC_CA_FILE"] = write(t, "ca.pem", string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: server.Certificate().Raw})))
	if d := check(); !d.Allowed || d.Source != "opa" {
		t.Errorf("got %v", d)
	}
}
