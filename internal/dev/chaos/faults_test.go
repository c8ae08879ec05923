//go:build unix

package chaos_test

import (
	"fmt"
	"slices"
	"syscall"
	"time"

	"github.com/umaauthz/rbac/internal/dev/testenv"
)

// A fault takes Keycloak, MongoDB or both from the service. Its mend returns when they are back.
type fault struct {
	name            string
	keycloak, mongo bool
	cause, mend     func()
}

// and mends the other fault first, so that Keycloak's return is timed from the end of mend.
func (f fault) and(other fault) fault {
	return fault{
		f.name + ", " + other.name, f.keycloak || other.keycloak, f.mongo || other.mongo,
		func() { f.cause(); other.cause() }, func() { other.mend(); f.mend() },
	}
}

func (r *run) proxied(what string, mode testenv.Mode) fault {
	return fault{"Keycloak's proxy " + what, true, false, r.setProxy(r.toKeycloak, mode), r.setProxy(r.toKeycloak, testenv.Pass)}
}

func (r *run) mongoProxied(what string, mode testenv.Mode) fault {
	return fault{"MongoDB's proxy " + what, false, true, r.setProxy(r.toMongo, mode), r.setProxy(r.toMongo, testenv.Pass)}
}

func (r *run) setProxy(p *testenv.Proxy, mode testenv.Mode) func() {
	return func() { p.Set(r.T, mode) }
}

func (r *run) restart(p *testenv.Process) func() { return func() { p.Restart(r.T) } }

func (r *run) keycloakFrozen() fault {
	return fault{"Keycloak frozen", true, false, r.keycloak.Freeze, r.keycloak.Thaw}
}

func (r *run) keycloakKilled() fault {
	return fault{"Keycloak killed", true, false, r.keycloak.Kill, r.restart(r.keycloak.Process)}
}

func (r *run) keycloakStopped() fault {
	return fault{"Keycloak stopped", true, false, r.keycloak.Stop, r.restart(r.keycloak.Process)}
}

func (r *run) mongoFrozen() fault {
	return fault{"MongoDB frozen", false, true, r.mongo.Freeze, r.mongo.Thaw}
}

func (r *run) mongoKilled() fault {
	return fault{"MongoDB killed", false, true, r.mongo.Kill, r.restart(r.mongo.Process)}
}

func (r *run) mongoStopped() fault {
	return fault{"MongoDB stopped", false, true, r.mongo.Stop, r.restart(r.mongo.Process)}
}

// outage holds a fault until the service has shown that it met it, and again after each restart.
func (r *run) outage(f fault, restarts ...func()) {
	began, spooled := time.Now(), r.metric("rbac_audit_spooled_total")
	f.cause()
	r.awaitSigns(f, spooled)
	for _, restart := range restarts {
		restart()
		r.awaitSigns(f, 0)
	}
	f.mend()
	mended := time.Now()
	summary := fmt.Sprintf("%s for %.1f s", f.name, mended.Sub(began).Seconds())
	if f.keycloak {
		back := r.awaitAnswer(mended, "OK", "keycloak").answered
		// A request or probe from before the end may still run out of time.
		r.history.outages = append(r.history.outages, span{began, back.Add(checkTimeout)})
		summary += fmt.Sprintf("; first OK %.2f s later", back.Sub(mended).Seconds())
	}
	if f.mongo {
		r.awaitReplay()
		summary += fmt.Sprintf("; spool replayed %.1f s later", time.Since(mended).Seconds())
	}
	r.Log(summary)
}

func (r *run) awaitSigns(f fault, spooled float64) {
	if f.keycloak {
		r.await("the breaker to open: "+f.name, func() bool { return r.metric("rbac_pdp_breaker_open") == 1 })
		opened := time.Now()
		r.awaitAnswer(opened, "OK_ROLE_FALLBACK", "local")
		r.awaitAnswer(opened, "OK_BOOTSTRAP_ADMIN", "local")
		r.awaitAnswer(opened, "DENY_PDP_UNAVAILABLE", "local")
	}
	if f.mongo {
		r.await("spooled events: "+f.name, func() bool {
			return r.metric("rbac_audit_spooled_total") > spooled && len(r.service.spoolFiles(r.T)) > 0
		})
	}
}

// awaitReplay ignores later files: under load, a MongoDB that is merely slow keeps causing some.
func (r *run) awaitReplay() {
	waiting := r.service.spoolFiles(r.T)
	r.await("the spool to be replayed", func() bool {
		return !slices.ContainsFunc(r.service.spoolFiles(r.T), func(file string) bool { return slices.Contains(waiting, file) })
	})
}

// garbage from Keycloak's address is no outage, so it must open neither the breaker nor the fallback.
func (r *run) garbage() {
	began := time.Now()
	r.blip(testenv.Garbage)
	time.Sleep(checkTimeout)
	settled := time.Now()
	r.await("an admin's denial", func() bool {
		return slices.ContainsFunc(r.load.since(settled), func(q request) bool {
			return q.mustAllow() && q.resource == "admin_ui" && q.Reason == "DENY_PDP_UNAVAILABLE"
		})
	})
	r.blip(testenv.Pass)
	r.history.garbage = span{began, time.Now()}
	r.Log("Keycloak's proxy sent garbage")
	r.calm()
}

// blip changes the mode of Keycloak's proxy, which refuses connections for that moment.
func (r *run) blip(mode testenv.Mode) {
	began := time.Now()
	r.toKeycloak.Set(r.T, mode)
	r.history.blips = append(r.history.blips, span{began, time.Now().Add(checkTimeout)})
}

// calm lasts past the grace after an outage, so that some answers have no excuse.
func (r *run) calm() {
	time.Sleep(checkTimeout)
	began := time.Now()
	r.awaitAnswer(began, "OK", "keycloak")
	r.awaitAnswer(began, "OK", "cache")
	r.awaitAnswer(began, "DENY_INVALID_TOKEN", "keycloak")
}

// temptBreaker waits until a bad token has drawn a failure while Keycloak was keeping up, which a cold
// one on a busy machine does not do at first.
func (r *run) temptBreaker() {
	r.await("a failure that a bad token drew", func() bool {
		asked := r.load.since(time.Time{})
		down := r.history.downtime(asked)
		return slices.ContainsFunc(asked, func(q request) bool {
			settled := time.Since(q.answered) > 2*checkTimeout // Every request that overlapped it has ended.
			return q.token.kind == bogus && q.Reason == "DENY_PDP_UNAVAILABLE" && settled && !slices.ContainsFunc(down, q.span().meets)
		})
	})
}

func (r *run) terminate() {
	began := time.Now()
	r.service.terminate(r.T)
	r.Logf("service ended by SIGTERM in %.1f s", time.Since(began).Seconds())
	r.startAgain(began)
}

func (r *run) kill() {
	began := time.Now()
	r.service.kill()
	r.history.kills = append(r.history.kills, span{began, time.Now()})
	r.Log("service killed")
	r.startAgain(began)
}

func (r *run) startAgain(ended time.Time) {
	r.service.start(r)
	r.history.absences = append(r.history.absences, span{ended, time.Now()})
}

// killAsMongoHangs loses the most: events wait in memory for a second before they go to disk.
func (r *run) killAsMongoHangs() {
	r.mongo.Freeze()
	time.Sleep(700 * time.Millisecond)
	r.kill()
	r.mongo.Thaw()
}

// freeze outlasts the time limit of the checks under way, which the service takes for an outage.
func (r *run) freeze() {
	began := time.Now()
	must(r.T, r.service.process.Process.Signal(syscall.SIGSTOP))
	time.Sleep(checkTimeout + time.Second)
	must(r.T, r.service.process.Process.Signal(syscall.SIGCONT))
	r.await("a request that waited for the frozen service", func() bool {
		return slices.ContainsFunc(r.load.since(began), func(q request) bool { return q.took() > checkTimeout })
	})
	r.Log("service frozen and thawed")
}

// rotateKeys leaves the first tokens in the load, signed by a key that the realm has withdrawn.
func (r *run) rotateKeys() {
	old := r.load.allTokens()
	r.realm.RotateKeys(r.T)
	rotated := time.Now()
	r.awaitAnswer(rotated, "OK", "keycloak")
	r.realm.RetireOldKeys(r.T)
	retired := time.Now()
	r.issueTokens() // Their key id is new to the service, which makes it fetch the keys.
	r.await("a fetch of the new keys", func() bool {
		elapsed := time.Since(retired)
		return r.metric("rbac_signing_keys_age_seconds") < elapsed.Seconds()
	})
	for _, token := range old {
		token.retired, token.distrusted = retired, time.Now()
	}
	r.await("Keycloak to reject a retired key", func() bool {
		return slices.ContainsFunc(r.load.since(retired), func(q request) bool {
			return q.token.kind == genuine && !q.token.retired.IsZero() && q.Reason == "DENY_INVALID_TOKEN"
		})
	})
	r.history.rotation = span{rotated, time.Now()}
	r.Log("keys rotated, and the old one retired")
}
