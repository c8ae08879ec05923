package bench

import (
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"slices"
	"testing"
	"time"

	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/internal/dev/testenv"
	"github.com/umaauthz/rbac/umaauthz"
	_ "github.com/umaauthz/rbac/umaauthz/local"
	_ "github.com/umaauthz/rbac/umaauthz/valkey"
)

const fleetSize = 20

// A fleet is replicas in this process. Each has its own cache, feed and copy of the rules.
type fleet struct {
	replicas []*umaauthz.Authorizer
	sent     *counting // every request to Keycloak
}

func newCounting(b *testing.B) *counting {
	c := &counting{Transport: http.Transport{MaxIdleConnsPerHost: 256}}
	b.Cleanup(c.CloseIdleConnections)
	return c
}

// newFleet returns when every replica is ready. The replicas take the modes in turn.
func newFleet(b *testing.B, size int, cfg umaauthz.Config, modes ...umaauthz.SyncMode) *fleet {
	f := &fleet{sent: newCounting(b)}
	cfg.HTTPClient = &http.Client{Transport: f.sent}
	for n := range size {
		cfg.Sync = modes[n%len(modes)]
		f.replicas = append(f.replicas, open(b, cfg))
		time.Sleep(time.Second / fleetSize) // Real replicas do not poll in step.
	}
	await(b, "the replicas follow Keycloak", f.ready)
	return f
}

func (f *fleet) ready() bool {
	return !slices.ContainsFunc(f.replicas, func(a *umaauthz.Authorizer) bool {
		s := a.Status().Sync
		return s != nil && (s.State != "live" || s.Local != nil && !s.Local.On)
	})
}

// polling is the Config of a replica that reads a crowd's events itself.
func polling(keycloakURL, realm string) umaauthz.Config {
	return umaauthz.Config{KeycloakURL: keycloakURL, Realm: realm, ResourceServerID: testenv.CrowdServer, ServiceClientSecret: testenv.CrowdSecret}
}

// A relay is a real "rbacctl relay" and its Valkey.
type relay struct {
	*testenv.RelayProcess
	valkey  *testenv.ValkeyProcess
	sent    *counting       // every request to Keycloak
	replica umaauthz.Config // of a replica that reads its stream
}

func newRelay(b *testing.B, keycloakURL, realm string, mode umaauthz.SyncMode) *relay {
	target, err := url.Parse(keycloakURL)
	must(b, err)
	r := &relay{valkey: testenv.PrivateValkey(b), sent: newCounting(b)}
	proxy := httputil.NewSingleHostReverseProxy(target)
	proxy.Transport = r.sent
	counter := httptest.NewServer(proxy)
	b.Cleanup(counter.Close)
	r.RelayProcess = testenv.PrivateRelay(b, map[string]string{
		settings.KeycloakURL: counter.URL, settings.Realm: realm, settings.ResourceServerID: testenv.CrowdServer,
		settings.ServiceClientSecret: testenv.CrowdSecret, settings.Sync: string(mode), settings.SyncURL: r.valkey.URL,
	})
	r.replica = umaauthz.Config{
		KeycloakURL: keycloakURL, Realm: realm, ResourceServerID: testenv.CrowdServer,
		SyncURL: r.valkey.URL, SyncPublicKeys: []string{r.PublicKey},
	}
	return r
}
