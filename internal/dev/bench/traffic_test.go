package bench

import (
	"context"
	"math/rand/v2"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/internal/dev/testenv"
	"github.com/umaauthz/rbac/umaauthz"
	"github.com/umaauthz/rbac/umaauthz/umaauthztest"
)

const (
	trafficUsers    = 1000
	checksPerSecond = 2000
	deniedOneIn     = 20
	// renewEvery is how long a user keeps a token: until just before it expires.
	renewEvery = testenv.CrowdLifespan - 5*time.Second
	// countFor holds a whole number of the relay's readings of the rules.
	countFor = settings.DefaultCacheTTL
)

// BenchmarkTraffic counts a fleet's requests to Keycloak in a steady state, in real time.
func BenchmarkTraffic(b *testing.B) {
	var off float64
	b.Run("Off", func(b *testing.B) { off = trafficOnStandIn(b, umaauthz.SyncOff) })
	b.Run("Events", func(b *testing.B) { trafficOnStandIn(b, umaauthz.SyncEvents) })
	b.Run("Local", func(b *testing.B) {
		crowd := testenv.Keycloak(b).Crowd(b, trafficUsers)
		r := newRelay(b, crowd.URL, crowd.Name, umaauthz.SyncLocal)
		trusting := r.replica
		trusting.SyncSessionTime = testenv.CrowdLifespan
		// The two fleets share the users and the relay, because the steady state takes minutes to reach.
		loads := map[string]*load{
			"300s-":    {fleet: newFleet(b, fleetSize, trusting, umaauthz.SyncLocal), feed: r.sent},
			"default-": {fleet: newFleet(b, fleetSize, r.replica, umaauthz.SyncLocal), feed: r.sent},
		}
		users := &population{login: func(name string) string { return crowd.Token(b, name) }}
		for name, perCheck := range users.drive(b, renewEvery, loads) {
			if off > 0 {
				b.ReportMetric(off/perCheck, name+"x-fewer")
			}
		}
	})
}

// trafficOnStandIn is for the modes that send nearly every check on, which is more than a Keycloak on the
// same machine bears. A token's age means nothing to them, so they are steady once the caches are.
func trafficOnStandIn(b *testing.B, mode umaauthz.SyncMode) (requestsPerCheck float64) {
	file := filepath.Join(b.TempDir(), "realm.json")
	must(b, os.WriteFile(file, testenv.CrowdJSON(b, trafficUsers), 0o600))
	server := umaauthztest.NewServer(b, umaauthztest.WithRealmFile(file))
	cfg, feed := server.Config(), new(counting)
	if mode != umaauthz.SyncOff {
		r := newRelay(b, cfg.KeycloakURL, cfg.Realm, mode)
		cfg, feed = r.replica, r.sent
	}
	l, users := &load{fleet: newFleet(b, fleetSize, cfg, mode), feed: feed}, &population{login: server.TokenFor}
	for n := range trafficUsers {
		users.renew(n)
	}
	return users.drive(b, settings.DefaultCacheTTL, map[string]*load{"": l})[""]
}

// A population is the users' present tokens. Those who have not logged in yet have nil.
type population struct {
	login  func(name string) string
	tokens [trafficUsers]atomic.Pointer[string]
}

func (p *population) renew(n int) { p.tokens[n].Store(new(p.login(testenv.CrowdUser(n)))) }

// drive gives the users new tokens in turn, under load. It counts after the warm-up, reports each load's
// figures with its name as a prefix, and returns their requests for each check. Unlike a rate, that
// number does not fall when a busy machine makes too few checks.
func (p *population) drive(b *testing.B, warmUp time.Duration, loads map[string]*load) map[string]float64 {
	ctx, stop := context.WithCancel(b.Context())
	var running sync.WaitGroup
	defer running.Wait()
	defer stop()
	for _, l := range loads {
		running.Go(func() { l.run(ctx, p) })
	}
	start, logins := time.Now(), 0
	renewUntil := func(end time.Duration) {
		for ; time.Since(start) < end; logins++ {
			p.renew(logins % trafficUsers)
			time.Sleep(time.Until(start.Add(time.Duration(logins+1) * renewEvery / trafficUsers)))
		}
	}
	renewUntil(warmUp)
	before, began := map[string]tally{}, time.Now()
	for name, l := range loads {
		before[name] = l.tally()
	}
	renewUntil(warmUp + countFor)
	perCheck, seconds := map[string]float64{}, time.Since(began).Seconds()
	for name, l := range loads {
		from, to := before[name], l.tally()
		perCheck[name] = float64(to.requests-from.requests) / float64(to.checks-from.checks)
		b.ReportMetric(float64(to.requests-from.requests)/seconds, name+"requests/s")
		b.ReportMetric(float64(to.feed-from.feed)/seconds, name+"feed/s")
		b.ReportMetric(float64(to.checks-from.checks)/seconds, name+"checks/s")
		b.ReportMetric(float64(to.wrong-from.wrong), name+"wrong")
	}
	return perCheck
}

// A load is one fleet's checks, each of a random user and pair on a random replica.
type load struct {
	*fleet
	feed          *counting // the relay's requests
	checks, wrong atomic.Int64
}

type tally struct{ requests, feed, checks, wrong int64 }

func (l *load) tally() tally {
	feed := l.feed.requests.Load()
	return tally{l.sent.requests.Load() + feed, feed, l.checks.Load(), l.wrong.Load()}
}

// run keeps to the rate whether or not earlier checks were answered, unless very many are waiting.
func (l *load) run(ctx context.Context, users *population) {
	var asking sync.WaitGroup
	defer asking.Wait()
	slots := make(chan struct{}, 200)
	for start, n := time.Now(), time.Duration(0); ctx.Err() == nil; n++ {
		time.Sleep(time.Until(start.Add(n * time.Second / checksPerSecond)))
		if token := users.tokens[rand.N(trafficUsers)].Load(); token != nil {
			slots <- struct{}{}
			asking.Go(func() { l.check(ctx, *token); <-slots })
		}
	}
}

func (l *load) check(ctx context.Context, token string) {
	pair, want := rand.N(testenv.CrowdGranted), umaauthz.ReasonOK
	if rand.N(deniedOneIn) == 0 {
		pair, want = testenv.CrowdGranted+rand.N(testenv.CrowdPairs-testenv.CrowdGranted), umaauthz.ReasonNoCapability
	}
	resource, scope := testenv.CrowdPair(pair)
	if l.replicas[rand.N(len(l.replicas))].Require(ctx, token, resource, scope).Reason != want {
		l.wrong.Add(1)
	}
	l.checks.Add(1)
}
