package bench

import (
	"math/rand/v2"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/umaauthz/rbac/internal/dev/testenv"
	"github.com/umaauthz/rbac/umaauthz"
)

const revocations = 200

// BenchmarkRevocation times how long a fleet goes on allowing, with half of it in each mode.
func BenchmarkRevocation(b *testing.B) {
	b.Run("Polling", func(b *testing.B) {
		crowd := testenv.Keycloak(b).Crowd(b, revocations)
		revokeAll(b, crowd, polling(crowd.URL, crowd.Name))
	})
	b.Run("Relay", func(b *testing.B) {
		crowd := testenv.Keycloak(b).Crowd(b, revocations)
		revokeAll(b, crowd, newRelay(b, crowd.URL, crowd.Name, umaauthz.SyncLocal).replica)
	})
}

func revokeAll(b *testing.B, crowd *testenv.Crowd, cfg umaauthz.Config) {
	f := newFleet(b, fleetSize, cfg, umaauthz.SyncEvents, umaauthz.SyncLocal)
	kinds := []testenv.Revocation{testenv.LoggedOut, testenv.TokenRevoked, testenv.UserDisabled, testenv.RoleRemoved, testenv.RuleChanged}
	var all []time.Duration
	slowest := map[testenv.Revocation]time.Duration{}
	for n := range revocations {
		kind := kinds[n%len(kinds)]
		access := crowd.Access(b, kind)
		f.warm(b, access)
		time.Sleep(rand.N(250 * time.Millisecond)) // A revocation comes at any time between two polls.
		took := f.timeRefusal(b, access)
		all, slowest[kind] = append(all, took), max(slowest[kind], took)
	}
	slices.Sort(all)
	for unit, percentile := range map[string]int{"median-ms": 50, "p99-ms": 99, "most-ms": 100} {
		b.ReportMetric(float64(all[len(all)*percentile/100-1].Milliseconds()), unit)
	}
	b.Log("the slowest of each kind:", slowest)
}

// warm has every replica allow without asking Keycloak, so that only the feed can make it refuse.
func (f *fleet) warm(b *testing.B, access testenv.Access) {
	await(b, "the replicas have the rules", f.ready)
	for _, a := range f.replicas {
		await(b, "a replica allows by itself", func() bool {
			d := a.Require(b.Context(), access.Token, access.Resource, access.Scope)
			return d.Allowed && d.Source != umaauthz.SourceKeycloak
		})
	}
}

// timeRefusal counts from before the revocation is sent, and so includes Keycloak's work on it.
func (f *fleet) timeRefusal(b *testing.B, access testenv.Access) time.Duration {
	start := time.Now()
	access.Revoke()
	var asking sync.WaitGroup
	for _, a := range f.replicas {
		asking.Go(func() {
			for ; time.Since(start) < time.Minute; time.Sleep(5 * time.Millisecond) {
				d := a.Require(b.Context(), access.Token, access.Resource, access.Scope)
				if d.Reason == umaauthz.ReasonInvalidToken || d.Reason == umaauthz.ReasonNoCapability {
					return
				}
			}
			b.Error("a replica never refused")
		})
	}
	if asking.Wait(); b.Failed() {
		b.FailNow()
	}
	return time.Since(start)
}
