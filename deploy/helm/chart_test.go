package helm_test

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/internal/dev/testenv"
	"github.com/umaauthz/rbac/internal/feed/stream"
	"github.com/umaauthz/rbac/umaauthz/umaauthztest"
)

func TestRenderedCommandsRun(t *testing.T) {
	testenv.Helm(t)
	rbacctl := testenv.Rbacctl(t)
	kc := umaauthztest.NewServer(t, umaauthztest.WithRealm("acme"), umaauthztest.WithResourceServerID("api"))
	kc.Grant("bob", "rag#query")
	keycloak := "env.KEYCLOAK_URL=" + kc.URL
	certificate := testenv.NewCertificate(t)
	namespace := objects{
		"secret/tls/tls.crt":           certificate.Cert,
		"secret/tls/tls.key":           certificate.Key,
		"secret/rbac/session-key":      "sixteen characters or more",
		"secret/relay/client-secret":   kc.Config().ServiceClientSecret,
		"configMap/rbac/routes.yaml":   "{version: 1, routes: [{path: /docs, resource: rag, scope: query}]}",
		"configMap/rbac/mcp.yaml":      "{version: 1, url: 'https://tools.example.com/mcp', tools: [{name: search, resource: rag, scope: query}]}",
		"configMap/rbac/fallback.json": `{"version": 1, "pdp_unavailable_fallback": {"rag": {"mode": "realm_role", "role": "admin"}}}`,
	}

	t.Run("serve", func(t *testing.T) {
		// The stand-in is no MongoDB, and so the event must go to the spool.
		namespace["secret/rbac/mongodb-uri"] = strings.Replace(kc.URL, "http", "mongodb", 1)
		p := render(t, "serve", keycloak+",tlsSecret=tls,serve.envoyGRPC=true,serve.envoyHTTP=true").run(t, rbacctl, namespace)
		bob := []string{"Authorization", "Bearer " + kc.Token(umaauthztest.User{Name: "bob"})}
		p.want(t, http.StatusOK, "http", "/auth/nginx", append(bob, "X-Original-Method", "GET", "X-Original-URI", "/docs")...)
		p.want(t, http.StatusForbidden, "envoy-http", "/unlisted", bob...)
		if status := p.want(t, http.StatusOK, "http", "/status"); !strings.Contains(status, `"fallback":{"rules":1,`) {
			t.Errorf("the mounted fallback rule is not in force: %s", status)
		}
		testenv.Eventually(t, "a spool in the volume", func() bool {
			files, _ := filepath.Glob(p.root + "/var/lib/rbac/state/spool/*/*")
			return len(files) > 0
		})
	})
	t.Run("mcp", func(t *testing.T) {
		p := render(t, "mcp", keycloak+",state.persistent=false,mcp.upstream="+kc.URL).run(t, rbacctl, namespace)
		p.want(t, http.StatusUnauthorized, "http", "/mcp")
		p.want(t, http.StatusNotFound, "http", "/metrics")
		p.want(t, http.StatusOK, "admin", "/metrics")
	})
	t.Run("relay", func(t *testing.T) {
		_, key, err := stream.NewKey()
		must(t, err)
		namespace["secret/relay/relay.pem"] = string(key)
		namespace["secret/relay/valkey-url"] = testenv.PrivateValkey(t, testenv.WithPassword).URL
		p := render(t, "relay", keycloak+",tlsSecret=tls,env.RBAC_SYNC=events").run(t, rbacctl, namespace)
		testenv.Eventually(t, "a live relay", func() bool {
			return strings.Contains(p.want(t, http.StatusOK, "http", "/status"), `"state":"live"`)
		})
	})
}

func TestThePodFitsItsSettings(t *testing.T) {
	for _, c := range []struct{ example, set, want string }{
		{"serve", "replicas=3", "StatefulSet 256Mi 37"},
		{"serve", "env.RBAC_SYNC=events,env.RBAC_TIMEOUT_SECONDS=29.5", "StatefulSet 320Mi 62"},
		{"mcp", "env.RBAC_SYNC=local,state.persistent=false", "Deployment 384Mi 42"},
		{"relay", "resources.limits.memory=1Gi", "Deployment 1Gi 32"},
	} {
		w := render(t, c.example, c.set)
		got := fmt.Sprintf("%s %s %d", w.Kind, w.container().Resources.Limits.Memory, w.Spec.Template.Spec.TerminationGracePeriodSeconds)
		if got != c.want {
			t.Errorf("%s with %s: the kind, memory and grace period are %s, want %s", c.example, c.set, got, c.want)
		}
	}
}

func TestMistakesAreRefused(t *testing.T) {
	for _, c := range []struct{ example, set, want string }{
		{"serve", "image=", "image is not set"},
		{"serve", "replica=3", "replica"},
		{"serve", "secretEnv.OPENFGA_API_TOKEN=hunter2", "OPENFGA_API_TOKEN"},
		{"serve", "env.RBAC_MCP_SESSION_KEY=hunter2", "may hold a secret"},
		{"serve", "args={--sync-url=valkey://:hunter2@valkey}", "may hold a secret"},
		{"serve", "args={--sync=local}", "set RBAC_SYNC in env"},
		{"serve", "env.RBAC_STATE_DIR=/shared", "the pod's own volume"},
		{"serve", "env.RBAC_FALLBACK_CONFIG_PATH=/x", "is set twice"},
		{"serve", "command=mcp", "mcp needs"},
		{"serve", "command=relay", "relay needs"},
		{"serve", "command=mcp,mcp.rules.name=a,mcp.rules.key=b,mcp.upstream=http://tools", "must share a key"},
	} {
		if _, err := helm(t, "template", c.example, c.set); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s: got %v, want %q", c.set, err, c.want)
		}
	}
}

func TestTheChartKnowsEverySecret(t *testing.T) {
	checks := read(t, "rbacctl/templates/_checks.tpl")
	for _, setting := range settings.All {
		if setting.Secret && !strings.Contains(checks, ` "`+setting.Env+`" `) {
			t.Errorf("add %s to the secrets in _checks.tpl", setting.Env)
		}
	}
}

func read(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(path)
	must(t, err)
	return string(text)
}
