package bench

import (
	"io"
	"net/http"
	"net/url"
	"os"
	"os/exec"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/Nerzal/gocloak/v13"

	"github.com/umaauthz/rbac/internal/dev/ratio"
	"github.com/umaauthz/rbac/internal/dev/testenv"
	"github.com/umaauthz/rbac/umaauthz"
)

const granted = `{"result":true}`

// A question is one that a real Keycloak allows.
type question struct {
	realm                 *testenv.Realm
	token, endpoint, form string
}

func BenchmarkKeycloak(b *testing.B) {
	realm := testenv.Keycloak(b).Personas(b)
	q := question{realm, realm.Token(b, testenv.Alice), realm.Issuer() + "/protocol/openid-connect/token", url.Values{
		"grant_type": {"urn:ietf:params:oauth:grant-type:uma-ticket"}, "audience": {realm.ResourceServerID},
		"permission": {resource + "#" + scope}, "response_mode": {"decision"},
	}.Encode()}
	post := q.posting(b)
	// Until Java has compiled this path, a slow server flatters every ratio.
	for start, sent := time.Now(), 0; sent < 20_000 && time.Since(start) < 30*time.Second; sent++ {
		post(1)
	}
	b.Run("Cold", q.cold)
	b.Run("Command", q.command)
	b.Run("Gocloak", func(b *testing.B) { ratio.Report(b, 5, q.posting(b), q.askingGocloak(b)) })
	b.Run("Uncached", func(b *testing.B) {
		cfg := q.config()
		cfg.CacheTTL = time.Nanosecond // Each allow is stored, and has expired by the next check.
		a := open(b, cfg)
		ratio.Report(b, 5, q.posting(b), func(n int) {
			for range n {
				expect(b, a, q.token, umaauthz.SourceKeycloak)
			}
		})
	})
}

func (q question) config() umaauthz.Config {
	return umaauthz.Config{KeycloakURL: q.realm.URL, Realm: q.realm.Name, ResourceServerID: q.realm.ResourceServerID}
}

// posting sends a ready-made form on a kept-alive connection, and only compares the reply.
func (q question) posting(b *testing.B) func(int) {
	client := &http.Client{Transport: &http.Transport{DisableCompression: true}}
	b.Cleanup(client.CloseIdleConnections)
	header := http.Header{"Authorization": {"Bearer " + q.token}, "Content-Type": {"application/x-www-form-urlencoded"}}
	return func(n int) {
		for range n {
			request, err := http.NewRequestWithContext(b.Context(), http.MethodPost, q.endpoint, strings.NewReader(q.form))
			must(b, err)
			request.Header = header
			response, err := client.Do(request)
			must(b, err)
			body, err := io.ReadAll(response.Body)
			if _ = response.Body.Close(); err != nil || string(body) != granted {
				b.Fatalf("Keycloak said %s, %v", body, err)
			}
		}
	}
}

func (q question) askingGocloak(b *testing.B) func(int) {
	client := gocloak.NewClient(q.realm.URL)
	b.Cleanup(client.RestyClient().GetClient().CloseIdleConnections)
	return func(n int) {
		for range n {
			decision, err := client.GetRequestingPartyPermissionDecision(b.Context(), q.token, q.realm.Name, gocloak.RequestingPartyTokenOptions{
				Audience: &q.realm.ResourceServerID, Permissions: &[]string{resource + "#" + scope},
			})
			if err != nil || !gocloak.PBool(decision.Result) {
				b.Fatal(decision, err)
			}
		}
	}
}

type counting struct {
	http.Transport
	requests atomic.Int64
}

func (c *counting) RoundTrip(request *http.Request) (*http.Response, error) {
	c.requests.Add(1)
	return c.Transport.RoundTrip(request)
}

// cold reports the most requests that 1,000 identical checks ever caused.
func (q question) cold(b *testing.B) {
	var transport counting
	defer transport.CloseIdleConnections()
	cfg := q.config()
	cfg.HTTPClient = &http.Client{Transport: &transport}
	a := open(b, cfg)
	var most int64
	for b.Loop() {
		a.Forget(q.token)
		gate := make(chan struct{})
		var callers sync.WaitGroup
		for range 1000 {
			callers.Go(func() {
				<-gate
				if d := a.Require(b.Context(), q.token, resource, scope); !d.Allowed {
					b.Error(d)
				}
			})
		}
		close(gate)
		callers.Wait()
		most = max(most, transport.requests.Swap(0))
	}
	b.ReportMetric(float64(most), "requests")
}

// command times whole processes. Like curl, this rbacctl records nothing.
func (q question) command(b *testing.B) {
	curl, err := exec.LookPath("curl")
	if err != nil {
		testenv.Missing(b, "curl", "install it")
	}
	env := []string{"HOME=" + b.TempDir(), "RBAC_TOKEN=" + q.token, "RBAC_FALLBACK_CONFIG_PATH=" + os.DevNull}
	for name, value := range q.realm.Env() {
		env = append(env, name+"="+value)
	}
	running := func(want, program string, args ...string) func(int) {
		return func(int) {
			cmd := exec.CommandContext(b.Context(), program, args...)
			cmd.Env = env
			if out, err := cmd.CombinedOutput(); err != nil || !strings.Contains(string(out), want) {
				b.Fatalf("%s said %s, %v", program, out, err)
			}
		}
	}
	ratio.Report(b, 1,
		running(granted, curl, "--disable", "--silent", "--header", "Authorization: Bearer "+q.token, "--data", q.form, q.endpoint),
		running("keycloak", testenv.Rbacctl(b), "check", resource+"#"+scope))
}
