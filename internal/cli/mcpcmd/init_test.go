package mcpcmd

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/internal/cli/app"
	"github.com/umaauthz/rbac/internal/cli/clitest"
	"github.com/umaauthz/rbac/internal/guard/mcp/rules"
)

const initToken = "the-servers-own-secret"

// initWith runs "mcp init" against a server that has these tools.
func initWith(t *testing.T, tools string, args ...string) clitest.Result {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		var req struct{ ID int }
		if json.NewDecoder(r.Body).Decode(&req) != nil || r.Header.Get("Authorization") != "Bearer "+initToken {
			w.WriteHeader(http.StatusUnauthorized)
			return
		}
		w.Header().Set("Content-Type", "application/json")
		fmt.Fprintf(w, `{"id":%d,"result":{"supportedVersions":["2026-07-28"],"capabilities":{"tools":{}},"tools":[%s]}}`, req.ID, tools)
	}))
	defer server.Close()
	command := clitest.Command{New: New, Env: []string{settings.MCPUpstreamToken + "=" + initToken}}
	return command.Run(t, append([]string{"init", "--upstream", server.URL}, args...)...).WantNo(t, initToken, "\x1b")
}

func TestInitPrintsRulesThatLoad(t *testing.T) {
	result := initWith(t, `{"name":"search"},{"name":"*"},{"name":"\u001b[2J"},{"name":"`+initToken+`"}`).
		Want(t, app.OK, `- {name: "search", resource: "tool:search", scope: invoke}`, `#   - {name: "tool:search", scopes: [invoke]}`)
	if r, err := rules.Parse([]byte(result.Stdout)); err != nil || r.Len() != 1 || r.URL != defaultURL || strings.Count(result.Stderr, "is left out") != 3 {
		t.Errorf("got %+v, %v", result, err)
	}
	initWith(t, `{"name":"search"},{"name":"*"}`, "--json", "--prefix", "kb", "--url", "https://kb.example.com/mcp").Want(t, app.OK,
		`{"version":1,"url":"https://kb.example.com/mcp","rows":[{"kind":"tool","name":"search","resource":"kb_tool:search","scope":"invoke"}],"leftOut":[{"kind":"tool","name":"*",`)
}

func TestInitSavesEachFileOnce(t *testing.T) {
	const search = `{"name":"search"}`
	in := func(name string) string { return filepath.Join(t.TempDir(), name) }
	rulesPath, resourcesPath := in("mcp.yaml"), in("permissions.yaml")
	if result := initWith(t, search, "--rules-out", rulesPath, "--resources-out", resourcesPath).Want(t, app.OK); result.Stdout != "" {
		t.Errorf("it printed %q", result.Stdout)
	}
	initWith(t, `{"name":"other"}`, "--resources-out", resourcesPath).Want(t, app.Usage, "already exists")
	for path, otherFlag := range map[string]string{rulesPath: "--resources-out", resourcesPath: "--rules-out"} {
		saved, err := os.ReadFile(path)
		if printed := initWith(t, search, otherFlag, in("other.yaml")).Stdout; err != nil || printed != string(saved) {
			t.Errorf("it saved %q (%v), and printed %q", saved, err, printed)
		}
	}
}

func TestInitFailures(t *testing.T) {
	initWith(t, "").Want(t, app.Failed, "offers no tool")
	initWith(t, `{"name":1}`).Want(t, app.NoAnswer, "could not be read: tools/list")
	initWith(t, "", "--prefix", "Jira").Want(t, app.Usage, "--prefix")
	initWith(t, "", "--url", "tools.example.com").Want(t, app.Usage, "--url")
	initWith(t, "", "--rules-out", "a.yaml", "--resources-out", "./a.yaml").Want(t, app.Usage, "different files")
	clitest.Command{New: New}.Run(t, "init").Want(t, app.Usage, "--upstream")
}
