//go:build unix

// Package chaos_test breaks Keycloak, MongoDB, the network and "rbacctl serve" under load, and then
// judges every answer and every audit document. It also breaks Keycloak, the relay and Valkey under a
// fleet that follows revocations. "make test" runs a short form, and "make chaos" all.
package chaos_test

import (
	"flag"
	"strings"
	"testing"
	"time"

	"github.com/umaauthz/rbac/internal/dev/testenv"
	"github.com/umaauthz/rbac/umaauthz"
)

var full = flag.Bool("full", false, "run every fault, not only the short form")

const (
	checkTimeout = 2 * time.Second
	cacheTTL     = time.Second
	// patience bounds each wait. It is far above what is promised, because the machine may be busy.
	patience = time.Minute
)

// A run is one service on servers of its own, each behind a proxy.
type run struct {
	*testing.T
	keycloak            *testenv.KeycloakProcess
	mongo               *testenv.MongoProcess
	toKeycloak, toMongo *testenv.Proxy
	realm               *testenv.Realm
	service             *service
	load                *load
	history             history
}

func TestChaos(t *testing.T) {
	r := newRun(t)
	r.calm()
	r.rotateKeys()
	r.temptBreaker()
	before := r.idleUsage()
	if *full {
		r.everyServerFault()
	} else {
		r.outage(r.proxied("resets", testenv.Reset))
		r.outage(r.keycloakFrozen())
		r.outage(r.keycloakKilled().and(r.mongoKilled()))
	}
	// The process that met those faults is measured before it is ended.
	r.expectUsage(before)
	r.outage(r.proxied("refuses", testenv.Refuse).and(r.mongoProxied("refuses", testenv.Refuse)), r.terminate, r.kill)
	if *full {
		r.everyServiceFault()
	}
	r.rest()
	r.service.terminate(t)

	asked := r.load.since(time.Time{})
	r.judgeAnswers(asked)
	r.judgeBreaker(asked)
	r.judgeTrail(asked)
}

// The kill comes right after the login, so a Keycloak that writes its commits late would lose the session.
func TestChaosLosesNoSession(t *testing.T) {
	if !*full {
		t.Skip(`"make chaos" runs this; TestChaos also uses tokens from before a crash`)
	}
	server := testenv.PrivateKeycloak(t)
	realm := server.Personas(t)
	token := realm.Token(t, testenv.Alice)
	server.Kill()
	server.Restart(t)
	authz, err := umaauthz.New(umaauthz.Config{KeycloakURL: realm.URL, Realm: realm.Name, ResourceServerID: realm.ResourceServerID, Timeout: patience})
	must(t, err)
	defer authz.Close(t.Context())
	if d := authz.Require(t.Context(), token, "admin_ui", "view"); !d.Allowed || d.Source != umaauthz.SourceKeycloak {
		t.Errorf("got %v, want an allow from Keycloak", d)
	}
}

func (r *run) everyServerFault() {
	r.garbage()
	for _, f := range []fault{
		r.proxied("resets", testenv.Reset),
		r.proxied("trickles", testenv.Trickle).and(r.mongoProxied("trickles", testenv.Trickle)),
		r.mongoProxied("sends garbage", testenv.Garbage),
		r.mongoProxied("resets", testenv.Reset),
		r.keycloakFrozen(),
		r.mongoFrozen(),
		r.mongoKilled(),
		r.keycloakKilled(),
	} {
		r.outage(f)
		r.calm()
	}
}

func (r *run) everyServiceFault() {
	for _, f := range []func(){r.freeze, r.terminate, r.kill, r.killAsMongoHangs} {
		f()
		r.calm()
	}
	r.outage(r.keycloakFrozen().and(r.mongoFrozen()), r.terminate, r.kill)
	r.outage(r.keycloakStopped().and(r.mongoStopped()), r.kill)
	r.calm()
}

func newRun(t *testing.T) *run {
	r := &run{T: t, mongo: testenv.PrivateMongo(t), keycloak: testenv.PrivateKeycloak(t)}
	r.toKeycloak, r.toMongo = testenv.NewProxy(t, r.keycloak.URL), testenv.NewProxy(t, r.mongo.URI)
	r.realm = r.keycloak.Personas(t).Via(r.toKeycloak.URL)

	env := r.realm.Env()
	// Without the journal, a killed MongoDB loses writes that it has acknowledged.
	env["MONGODB_URI"], env["MONGODB_DB"] = strings.TrimSuffix(r.toMongo.URL, "/")+"/?journal=true", r.mongo.Database
	env["RBAC_FALLBACK_CONFIG_PATH"], env["BOOTSTRAP_ADMIN_EMAILS"] = testenv.ExtrasPath(), bootstrapAdmin+"@example.com"
	r.service = newService(t, env)
	r.service.start(r)
	r.load = newLoad(t, r.service.url)
	r.issueTokens()
	r.load.resume()
	return r
}

func eventually(holds func() bool) bool {
	for deadline := time.Now().Add(patience); !holds(); time.Sleep(100 * time.Millisecond) {
		if time.Now().After(deadline) {
			return false
		}
	}
	return true
}

func (r *run) await(what string, holds func() bool) {
	r.Helper()
	if !eventually(holds) {
		r.Fatal("waited in vain for " + what)
	}
}

// awaitAnswer returns the earliest such answer to a request that was sent after a time.
func (r *run) awaitAnswer(after time.Time, reason, source string) (first request) {
	r.Helper()
	r.await(reason+" from "+source, func() bool {
		for _, q := range r.load.since(after) {
			if q.Reason == reason && q.Source == source {
				first = q
				return true
			}
		}
		return false
	})
	return first
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
