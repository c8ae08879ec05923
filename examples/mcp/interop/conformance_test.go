package interop

import (
	"encoding/json"
	"flag"
	"maps"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/umaauthz/rbac/internal/dev/testenv"
)

var conformance = flag.Bool("conformance", false, "run the MCP conformance suite")

const allRows = `
tools: [{name: "*", resource: rag, scope: admin}]
prompts: [{name: "*", resource: rag, scope: admin}]
resources: [{uri: "*", resource: rag, scope: admin}]
`

// The server is the one that the Go SDK has for this suite.
func TestConformanceIsTheSameThroughTheGuard(t *testing.T) {
	if !*conformance {
		t.Skip(`run "make conformance"`)
	}
	realm, program := newRealm(t), filepath.Join(t.TempDir(), "server")
	output(t, "go", "build", "-o", program, "github.com/modelcontextprotocol/go-sdk/conformance/everything-server")
	for _, run := range []struct {
		name, suite, serverFlag string
		flags                   []string
		mustPass                int // scenarios
	}{
		{"legacy", "conformance-legacy", "-stateless=false", []string{"--suite", "all"}, 30},
		{modern, "conformance-2026", "-stateless=true", []string{"--suite", "all", "--spec-version", modern}, 38},
	} {
		t.Run(run.name, func(t *testing.T) {
			suite := node(t, "node_modules/"+run.suite+"/dist/index.js", append([]string{"server"}, run.flags...)...)
			server := func() string { return serve(t, 0, nil, program, run.serverFlag, "-http") }
			proxy := realm.proxy(t, server(), allRows)
			token := realm.login(t, testenv.Alice).Access
			bare, guarded := runSuite(t, suite, server(), token), runSuite(t, suite, proxy.endpoint, token)
			for name := range bare {
				if !slices.Equal(bare[name].verdicts(), guarded[name].verdicts()) {
					t.Errorf("%s differs\nonly without the guard: %+v\nonly through the guard: %+v", name, bare[name].minus(guarded[name]), guarded[name].minus(bare[name]))
				}
			}
			for how, got := range map[string]results{"without": bare, "through": guarded} {
				passed, checks := got.count()
				t.Logf("%s the guard, %d of %d scenarios pass; their checks: %v", how, passed, len(got), checks)
				if passed < run.mustPass {
					t.Errorf("with fewer than %d, the comparison says little", run.mustPass)
				}
			}
		})
	}
}

type check struct{ ID, Status, ErrorMessage string }

type scenario []check

func (s scenario) minus(other scenario) scenario {
	return slices.DeleteFunc(slices.Clone(s), func(c check) bool { return slices.Contains(other, c) })
}

func (s scenario) verdicts() (verdicts []string) {
	for _, check := range s {
		if check.Status != "INFO" { // a log of the traffic
			verdicts = append(verdicts, check.Status+" "+check.ID)
		}
	}
	return verdicts
}

type results map[string]scenario

func (r results) count() (passed int, checks map[string]int) {
	checks = map[string]int{}
	for _, scenario := range r {
		before := maps.Clone(checks)
		for _, verdict := range scenario.verdicts() {
			status, _, _ := strings.Cut(verdict, " ")
			checks[status]++
		}
		if checks["SUCCESS"] > before["SUCCESS"] && checks["FAILURE"] == before["FAILURE"] {
			passed++
		}
	}
	return passed, checks
}

var resultFolder = regexp.MustCompile(`^server-(.+)-\d{4}-\d\d-\d\dT`)

// runSuite puts a shim before the endpoint that adds the token, since the suite cannot send one.
func runSuite(t *testing.T, suite []string, endpoint, token string) results {
	shim := listen(t, relay(t, endpoint, func(r *http.Request) {
		r.Header.Set("Authorization", "Bearer "+token)
		// The suite takes the shim for the server, and so does a page of its own origin.
		if origin := r.Header.Get("Origin"); origin == "http://"+r.Host && strings.HasPrefix(r.Host, "127.0.0.1:") {
			r.Header.Set("Origin", "http://"+r.URL.Host)
		}
	}))
	folder := t.TempDir()
	// It exits with 1 if the server fails any check.
	out, err := exec.CommandContext(t.Context(), suite[0], slices.Concat(suite[1:], []string{"--url", shim, "--output-dir", folder})...).CombinedOutput()
	files, _ := filepath.Glob(filepath.Join(folder, "*", "checks.json"))
	if len(files) == 0 {
		t.Fatalf("the suite gave no results: %v\n%s", err, out)
	}
	all := results{}
	for _, file := range files {
		var checks scenario
		text, err := os.ReadFile(file)
		must(t, err)
		must(t, json.Unmarshal(text, &checks))
		all[resultFolder.FindStringSubmatch(filepath.Base(filepath.Dir(file)))[1]] = checks
	}
	return all
}
