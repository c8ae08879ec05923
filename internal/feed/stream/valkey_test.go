package stream

import (
	"strings"
	"testing"

	"github.com/umaauthz/rbac/internal/dev/testenv"
	"github.com/umaauthz/rbac/internal/feed"
)

// fleet starts a Valkey, a relay and a replica, and waits until they are in step.
func fleet(t *testing.T) (*testenv.ValkeyProcess, *realm, runningRelay, *replica) {
	t.Helper()
	v, r := testenv.PrivateValkey(t), &realm{rules: "first"}
	relay, p := r.relay(t, v.URL, ""), r.replica(t, v.URL, "")
	p.awaitLive()
	return v, r, relay, p
}

func TestALateReplicaLearnsTheHistoryAndTheRules(t *testing.T) {
	t.Parallel()
	v, r, _, early := fleet(t)
	r.logOut(5000) // several entries' worth
	r.setRules("second")
	early.awaitLive()
	late := r.replica(t, v.URL, "")
	late.awaitLive()
	late.await("the rules", func() bool { return late.rules == "second" })

	entries, err := connect(t, v.URL).do(t.Context(), "XRANGE", testStream, "-", "+").AsXRange()
	must(t, err)
	copies := 0
	for _, e := range entries {
		copies += strings.Count(e.FieldValues[field], `"data":`)
		if len(e.FieldValues[field]) > maxChangeBytes {
			t.Errorf("an entry has %d bytes", len(e.FieldValues[field]))
		}
	}
	if copies != 2 {
		t.Errorf("two versions of the rules were sent %d times", copies)
	}
}

func TestOneOfTwoRelaysIsEnough(t *testing.T) {
	t.Parallel()
	v, r, first, p := fleet(t)
	r.logOut(3)
	second := r.relay(t, v.URL, "")
	second.await(t, feed.Live)
	first.stop()
	r.logOut(3)
	r.setRules("second")
	p.awaitLive()
	p.await("the rules", func() bool { return p.rules == "second" })

	second.stop()
	p.awaitDoubt()
	p.awaitFault("down: no relay writes to the stream umaauthz:acme:api:feed")
	r.logOut(3)
	r.relay(t, v.URL, "")
	p.awaitLive()
}

func TestARestartOfValkeyLosesNothing(t *testing.T) {
	t.Parallel()
	v, r, relay, p := fleet(t)
	v.Kill()
	p.awaitDoubt()
	p.awaitFault("down: Valkey does not answer")
	relay.await(t, feed.Down)
	r.logOut(3)
	r.setRules("second")
	testenv.Eventually(t, "polling without Valkey", func() bool { return relay.Status().Changes == 3 })
	v.Restart(t)
	p.awaitLive()
	p.await("the rules", func() bool { return p.rules == "second" })
	relay.await(t, feed.Live)
}

func TestAFrozenValkeyDoesNotHoldUpThePolling(t *testing.T) {
	t.Parallel()
	v, r, relay, p := fleet(t)
	v.Freeze()
	p.awaitDoubt()
	relay.await(t, feed.Down)
	testenv.Eventually(t, "a full queue", func() bool { return len(relay.queue) == maxQueued })
	r.logOut(3)
	testenv.Eventually(t, "polling without Valkey", func() bool { return relay.Status().Changes == 3 })
	v.Thaw()
	p.awaitLive()
	v.Freeze() // Both must be able to stop all the same.
}

func TestALateReplicaStartsAlthoughKeysWereRemoved(t *testing.T) {
	t.Parallel()
	v, r, relay, p := fleet(t)
	admin := connect(t, v.URL)
	for _, command := range [][]string{
		{"XTRIM", testStream, "MAXLEN", "0"},
		{"DEL", checkpointKey(testStream, relay.id)},
		{"FLUSHALL"},
	} {
		r.logOut(3)
		p.awaitLive()
		must(t, admin.do(t.Context(), command[0], command[1:]...).Error())
		r.replica(t, v.URL, "").awaitLive()
	}
}

func TestARelayThatCannotPollVouchesForNothing(t *testing.T) {
	t.Parallel()
	_, r, relay, p := fleet(t)
	relay.poller.hangs.Store(true)
	sent := relay.Status().Messages
	relay.await(t, feed.Behind)
	testenv.Eventually(t, "heartbeats", func() bool { return relay.Status().Messages > sent+3 })
	r.logOut(1)
	relay.poller.fault.Store(&feed.Fault{State: feed.Forbidden, Detail: "no role"})
	p.awaitFault("forbidden: no role")
	relay.await(t, feed.Forbidden)
	relay.poller.hangs.Store(false)
	relay.poller.fault.Store(nil)
	p.awaitLive()
}

func TestRulesThatAreTooLargeAreLeftOut(t *testing.T) {
	t.Parallel()
	_, r, relay, p := fleet(t)
	r.setRules("")
	p.awaitLive()
	now := relay.Status().Through
	relay.poller.hangs.Store(true)
	relay.accept(feed.Update{Sent: now, From: now, Through: now, Rules: &feed.Rules{Read: now, Data: make([]byte, maxRulesBytes+1)}})
	relay.poller.hangs.Store(false)
	p.awaitLive()
	if s := relay.Status(); !strings.Contains(s.RulesError, "16 MiB") {
		t.Errorf("got %+v", s)
	}
}

func TestTLSAndAPassword(t *testing.T) {
	t.Parallel()
	v, r := testenv.PrivateValkey(t, testenv.WithTLS, testenv.WithPassword), &realm{}
	r.relay(t, v.URL+"/3", v.CAFile)
	r.replica(t, strings.Replace(v.URL, "valkeys://", "rediss://default", 1)+"/3", v.CAFile).awaitLive()
	r.replica(t, v.URL+"/3", "").awaitFault("certificate is not trusted")

	wrong := strings.Replace(v.URL, v.Password, "not-the-password", 1)
	p, relay := r.replica(t, wrong, v.CAFile), r.relay(t, wrong, v.CAFile)
	p.awaitFault("Valkey refuses: WRONGPASS")
	relay.await(t, feed.Down)
	if detail := relay.Status().Detail; strings.Contains(detail, "not-the-password") {
		t.Errorf("the status holds the password: %s", detail)
	}
}

func TestTheManualsACLRulesAreEnough(t *testing.T) {
	t.Parallel()
	v, r := testenv.PrivateValkey(t), &realm{}
	account := func(name, rules string) (url string) {
		must(t, connect(t, v.URL).do(t.Context(), "ACL", strings.Fields("SETUSER "+name+" on >p@ss ~umaauthz:* "+rules)...).Error())
		return "valkey://" + name + ":p%40ss@" + v.Addr
	}
	relay := r.relay(t, account("relay", "+xadd +xrange +set +exists"), "")
	r.replica(t, account("replica", "+xread +get"), "").awaitLive()
	testenv.Eventually(t, "some inspections", func() bool { return relay.Status().Messages > 30 })
	if s := relay.Status(); s.Failures > 0 {
		t.Errorf("got %+v", s)
	}
}
