package doctorcmd_test

import (
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/umaauthz/rbac/internal/cli/app"
	"github.com/umaauthz/rbac/internal/cli/clitest"
	"github.com/umaauthz/rbac/internal/cli/doctorcmd"
	"github.com/umaauthz/rbac/umaauthz/umaauthztest"
)

type finding struct{ Check, Status, Detail, Fix string }

type report struct {
	t      *testing.T
	raw    clitest.Result
	OK     bool
	Checks []finding
}

const everyCheck = "settings safety url realm issuer keys clock audience token.type token.issuer token.expiry token.signature " +
	"token.accepted token.roles token.permissions sharing fallback state audit.file mongodb mongodb.insert mongodb.indexes"

// examine runs the command, and holds its report to what is true of every report.
func examine(t *testing.T, env []string, more ...string) report {
	t.Helper()
	return examineWith(t, nil, slices.Concat(env, more))
}

func examineWith(t *testing.T, flags, env []string) report {
	t.Helper()
	env = append([]string{"RBAC_FALLBACK_CONFIG_PATH=" + os.DevNull, "RBAC_TIMEOUT_SECONDS=60"}, env...)
	r := report{t: t, raw: clitest.Command{New: doctorcmd.New, Env: env}.Run(t, append(flags, "--json")...)}
	if err := json.Unmarshal([]byte(r.raw.Stdout), &r); err != nil {
		t.Fatalf("%v: %+v", err, r.raw)
	}
	var names []string
	code := app.OK
	for _, f := range r.Checks {
		names = append(names, f.Check)
		if f.Detail == "" || (f.Fix != "") != (f.Status == "fail" || f.Status == "warn") || strings.Contains(f.Detail+f.Fix, "%!") {
			t.Errorf("ill-formed finding %+v", f)
		}
		if f.Status == "fail" {
			code = app.Failed
		}
	}
	if slices.ContainsFunc(env, func(v string) bool { return strings.HasPrefix(v, "RBAC_SYNC=") }) {
		names = slices.DeleteFunc(names, func(name string) bool { return strings.HasPrefix(name, "sync.") })
	}
	want := everyCheck
	if slices.Contains(flags, "--mcp-rules") {
		want = strings.Replace(want, "sharing", "sharing token.audience mcp.rules mcp.pairs", 1)
	} else if slices.ContainsFunc(env, func(v string) bool { return strings.HasPrefix(v, "RBAC_AUDIENCE=") }) {
		want = strings.Replace(want, "sharing", "sharing token.audience", 1)
	}
	if slices.Contains(env, "RBAC_PUSH_ATTRIBUTES=true") {
		want = strings.Replace(want, "sharing", "sharing push", 1)
	}
	if got := strings.Join(slices.Compact(names), " "); got != want || r.OK != (code == app.OK) {
		t.Errorf("ok is %v, and the checks are %s", r.OK, got)
	}
	r.raw.Want(t, code).WantNo(t, "eyJ")
	return r
}

// failsOnly wants exactly these failures, each as "CHECK: words of its detail or fix".
func (r report) failsOnly(wanted ...string) report {
	r.t.Helper()
	wanted = slices.DeleteFunc(wanted, func(w string) bool { return w == "" })
	failed := slices.DeleteFunc(slices.Clone(r.Checks), func(f finding) bool { return f.Status != "fail" })
	if len(failed) != len(wanted) {
		r.t.Errorf("want the failures %q, got %+v", wanted, failed)
	}
	return r.has("fail", wanted...)
}

func (r report) has(status string, wanted ...string) report {
	r.t.Helper()
	for _, want := range wanted {
		check, words, _ := strings.Cut(want, ": ")
		ofCheck := slices.DeleteFunc(slices.Clone(r.Checks), func(f finding) bool { return f.Check != check })
		if !slices.ContainsFunc(ofCheck, func(f finding) bool { return f.Status == status && strings.Contains(f.Detail+" "+f.Fix, words) }) {
			r.t.Errorf("want %s %s, got %+v", status, want, ofCheck)
		}
	}
	return r
}

func standIn(t *testing.T) *umaauthztest.Server {
	kc := umaauthztest.NewServer(t)
	kc.Grant("alice", "rag#query")
	return kc
}

func envOf(kc *umaauthztest.Server) []string {
	return []string{"KEYCLOAK_URL=" + kc.URL, "KEYCLOAK_RESOURCE_SERVER_ID=" + kc.ResourceServerID}
}

func tokenWith(kc *umaauthztest.Server, claims map[string]any) string {
	return kc.Token(umaauthztest.User{Name: "alice", Roles: []string{"chat_user"}, Claims: claims})
}

// before puts a server before the stand-in, and returns its URL. It passes on what intercept does not take.
func before(t *testing.T, kc *umaauthztest.Server, intercept func(http.ResponseWriter, *http.Request) bool) string {
	target, err := url.Parse(kc.URL)
	if err != nil {
		t.Fatal(err)
	}
	proxy := &httputil.ReverseProxy{
		Rewrite:        func(r *httputil.ProxyRequest) { r.SetURL(target) },
		ModifyResponse: func(r *http.Response) error { r.Header.Del("Date"); return nil },
	}
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if !intercept(w, r) {
			proxy.ServeHTTP(w, r)
		}
	}))
	t.Cleanup(server.Close)
	return server.URL
}

func write(t *testing.T, text string) string {
	path := filepath.Join(t.TempDir(), "file")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}
