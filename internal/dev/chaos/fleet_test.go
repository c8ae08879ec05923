//go:build unix

package chaos_test

import (
	"fmt"
	"math/rand/v2"
	"net/http"
	"slices"
	"testing"
	"time"

	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/internal/dev/testenv"
	"github.com/umaauthz/rbac/umaauthz"
)

const (
	fleetTTL   = 4 * time.Second
	fleetUsers = 150
)

// A fleetRun is replicas that follow a Keycloak, by polling or through a relay, while the test revokes.
type fleetRun struct {
	*testing.T
	keycloak *testenv.KeycloakProcess
	valkey   *testenv.ValkeyProcess
	relay    *testenv.RelayProcess
	crowd    *testenv.Crowd

	replicas []*replica
	// control breaks the rule on purpose, and the oracle must find that it does.
	control   *replica
	load      fleetLoad
	bystander *holder // is never revoked
	rounds    int
}

func TestChaosOfAFleet(t *testing.T) {
	if !*full {
		t.Skip(`"make chaos" runs this`)
	}
	r := newFleetRun(t)
	r.revokeEachWay()
	r.catchUp()
	for _, server := range []struct {
		name string
		*testenv.Process
	}{{"the relay", r.relay.Process}, {"Valkey", r.valkey.Process}, {"Keycloak", r.keycloak.Process}} {
		restart, isKeycloak := func() { server.Restart(t) }, server.Process == r.keycloak.Process
		r.outage(fault{name: server.name + " frozen", keycloak: isKeycloak, cause: server.Freeze, mend: server.Thaw})
		r.outage(fault{name: server.name + " killed", keycloak: isKeycloak, cause: server.Kill, mend: restart})
		if !isKeycloak { // Its start is slow, and one is enough.
			r.outage(fault{name: server.name + " stopped", cause: server.Stop, mend: restart})
		}
	}
	r.load.stop()
	r.judge()
}

func newFleetRun(t *testing.T) *fleetRun {
	r := &fleetRun{T: t, keycloak: testenv.PrivateKeycloak(t), valkey: testenv.PrivateValkey(t, testenv.WithPassword)}
	r.crowd = r.keycloak.Crowd(t, fleetUsers)
	// Keycloak would refuse an expired token anyway, which would hide a revocation that a replica has lost.
	r.crowd.Admin(t, http.MethodPut, "", `{"accessTokenLifespan": 1800}`, nil)

	env := r.crowd.Env()
	env[settings.ServiceClientSecret], env[settings.SyncURL] = testenv.CrowdSecret, r.valkey.URL
	env[settings.CacheTTL] = fmt.Sprint(fleetTTL.Seconds())
	r.relay = testenv.PrivateRelay(t, env)

	for _, mode := range []umaauthz.SyncMode{umaauthz.SyncEvents, umaauthz.SyncLocal} {
		r.replicas = append(r.replicas,
			r.newReplica(string(mode)+" by polling", umaauthz.Config{Sync: mode, CacheTTL: fleetTTL, ServiceClientSecret: testenv.CrowdSecret}),
			r.newReplica(string(mode)+" by the relay", umaauthz.Config{Sync: mode, CacheTTL: fleetTTL, SyncURL: r.valkey.URL, SyncPublicKeys: []string{r.relay.PublicKey}}))
	}
	// This one claims another's feed as its own, but follows none, and caches for too long.
	r.control = r.newReplica("the control", umaauthz.Config{CacheTTL: 3 * fleetTTL})
	r.control.sync = r.replicas[0].sync

	r.bystander = r.logIn("")
	r.load.start(t, append(slices.Clone(r.replicas), r.control), r.bystander)
	r.catchUp()
	return r
}

// outage revokes just before a fault, during it if Keycloak can, and as it ends.
func (r *fleetRun) outage(f fault) {
	r.revokeEachWay()
	began := time.Now()
	f.cause()
	if !f.keycloak {
		r.revokeEachWay()
	}
	// By then every word of Keycloak's from before the fault is too old.
	time.Sleep(time.Until(began.Add(fleetTTL + checkTimeout)))
	met := time.Now()
	for _, p := range r.replicas {
		if f.keycloak {
			r.awaitVerdict(p, r.bystander, met, "an allow by the fallback", verdict.byFallback)
		}
		if f.keycloak || p.relayed {
			testenv.Eventually(r, p.name+" to report: "+f.name, func() bool { return p.sync().State != "live" })
		}
	}
	f.mend()
	r.Logf("%s for %.1f s", f.name, time.Since(began).Seconds())
	r.revokeEachWay()
	r.catchUp()
}

// revokeEachWay begins with another way each time, so that each is at some time the last before a fault.
func (r *fleetRun) revokeEachWay() {
	ways := []testenv.Revocation{testenv.LoggedOut, testenv.UserDisabled, testenv.RoleRemoved, testenv.RuleChanged}
	r.rounds++
	for n := range ways {
		h := r.logIn(ways[(r.rounds+n)%len(ways)])
		r.load.watch(h)
		for _, p := range r.replicas {
			r.awaitVerdict(p, h, h.issued, "an allow to revoke", verdict.unasked)
		}
		// A changed rule drops every allow, so the revocation before it gets time to show its own effect.
		time.Sleep(200*time.Millisecond + rand.N(250*time.Millisecond))
		h.Revoke()
		h.revoked = time.Now()
	}
}

// catchUp waits until every replica has read the feed up to now, and answers by itself again.
func (r *fleetRun) catchUp() {
	now := time.Now()
	for _, p := range r.replicas {
		r.awaitVerdict(p, r.bystander, now, "an allow on a live feed", func(v verdict) bool {
			return v.through.After(now) && v.unasked() && v.inProcess() == (p.mode == umaauthz.SyncLocal)
		})
	}
}

func (r *fleetRun) logIn(by testenv.Revocation) *holder {
	return &holder{Access: r.crowd.Access(r, by), by: by, issued: time.Now()}
}

func (r *fleetRun) awaitVerdict(p *replica, h *holder, after time.Time, what string, holds func(verdict) bool) {
	r.Helper()
	testenv.Eventually(r, what+" from "+p.name, func() bool {
		return slices.ContainsFunc(p.since(after), func(v verdict) bool { return v.holder == h && holds(v) })
	})
}
