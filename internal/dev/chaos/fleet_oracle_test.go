//go:build unix

package chaos_test

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/umaauthz/rbac/internal/dev/testenv"
	"github.com/umaauthz/rbac/umaauthz"
)

const (
	// liveFor is how old a feed's news may be while it counts as live.
	liveFor = 2 * time.Second
	// clockError is how far a replica may misjudge Keycloak's clock, and so a token's age.
	clockError = time.Second
)

// The ways to break the rule.
const (
	touched     = "an allow after the feed had passed the revocation"
	fellBack    = "a fallback for a token that was known to be revoked"
	outlived    = "an allow that outlived a revocation by the TTL"
	oldWord     = "an allow on a word of Keycloak's that was older than the TTL"
	withoutFeed = "a local allow without a live feed"
)

// A holder is a token and its pair, with the truth about them.
type holder struct {
	testenv.Access
	by              testenv.Revocation
	issued, revoked time.Time // when Keycloak had answered those requests
}

// A verdict is one answer of a replica, with what the replica could know.
type verdict struct {
	umaauthz.Decision
	holder                *holder
	sent, answered        time.Time
	through, throughAfter time.Time // how far its feed had been read, before the check and after it
	word                  time.Time // Keycloak's latest to it on this token
}

func (v verdict) byFallback() bool { return v.Reason == umaauthz.ReasonRoleFallback }

func (v verdict) inProcess() bool {
	return v.Reason == umaauthz.ReasonOK && v.Source == umaauthz.SourceLocal
}

// unasked reports a cached or local allow.
func (v verdict) unasked() bool {
	return v.Reason == umaauthz.ReasonOK && v.Source != umaauthz.SourceKeycloak
}

func (v verdict) revokedBefore(t time.Time) bool {
	return !v.holder.revoked.IsZero() && v.holder.revoked.Before(t)
}

func (v verdict) String() string {
	at := func(t time.Time) string { return t.Format("15:04:05.000") }
	return fmt.Sprintf("%s from %s at %s; %s at %s, feed read through %s, Keycloak's word at %s",
		v.Reason, v.Source, at(v.sent), v.holder.by, at(v.holder.revoked), at(v.through), at(v.word))
}

// breaches is the oracle. It shares no code with the replicas.
func (v verdict) breaches() (found []string) {
	if !v.Allowed {
		return nil
	}
	known, by := v.revokedBefore(v.through), v.holder.by
	for breach, holds := range map[string]bool{
		touched: known && !v.byFallback(),
		// The fallback goes by the token's roles, and not by Keycloak's rules.
		fellBack: known && v.byFallback() && by != testenv.RuleChanged,
		// Only the feed can end a removed role, since Keycloak believes the token.
		outlived: v.revokedBefore(v.sent.Add(-fleetTTL)) && !v.byFallback() && by != testenv.RoleRemoved,
		// To issue a token is a word too, but only for a local decision.
		oldWord:     v.unasked() && v.sent.Sub(v.word) >= fleetTTL && (!v.inProcess() || v.sent.Sub(v.holder.issued) >= fleetTTL+clockError),
		withoutFeed: v.inProcess() && v.sent.Sub(v.throughAfter) > liveFor,
	} {
		if holds {
			found = append(found, breach)
		}
	}
	slices.Sort(found)
	return found
}

func (p *replica) findings() findings {
	found := findings{}
	for _, v := range p.since(time.Time{}) {
		for _, breach := range v.breaches() {
			found.add(breach, p.name+": "+v.String())
		}
	}
	return found
}

func (r *fleetRun) judge() {
	for _, p := range r.replicas {
		p.findings().report(r)
		var unasked, fallbacks, known int
		verdicts := p.since(time.Time{})
		for _, v := range verdicts {
			switch {
			case v.revokedBefore(v.through):
				known++
			case v.unasked():
				unasked++
			case v.byFallback():
				fallbacks++
			}
		}
		r.Logf("%s: %d checks, %d of them on a known revocation; %d cached or local allows, %d by the fallback", p.name, len(verdicts), known, unasked, fallbacks)
	}
	// The control met the same load and faults, so this also shows that they put each case to the test.
	found := r.control.findings()
	for _, breach := range []string{touched, fellBack, outlived, oldWord} {
		if r.Logf("the control, %d times: %s", len(found[breach]), breach); len(found[breach]) == 0 {
			r.Error("the oracle missed the control's breach: " + breach)
		}
	}
}

func TestTheFleetsOracleTellsEachBreachFromWhatIsAllowed(t *testing.T) {
	now := time.Now()
	ago := func(seconds time.Duration) time.Time { return now.Add(-seconds * time.Second) }
	cached := umaauthz.Decision{Allowed: true, Reason: umaauthz.ReasonOK, Source: umaauthz.SourceCache}
	local := umaauthz.Decision{Allowed: true, Reason: umaauthz.ReasonOK, Source: umaauthz.SourceLocal}
	fallback := umaauthz.Decision{Allowed: true, Reason: umaauthz.ReasonRoleFallback, Source: umaauthz.SourceLocal}
	revoked := func(by testenv.Revocation, at time.Time) *holder { return &holder{by: by, revoked: at} }
	for name, c := range map[string]struct {
		umaauthz.Decision
		*holder
		through, word time.Time
		want          []string
	}{
		"a logout not yet read":      {cached, revoked(testenv.LoggedOut, ago(1)), ago(2), ago(3), nil},
		"a logout that was read":     {cached, revoked(testenv.LoggedOut, ago(2)), ago(1), ago(3), []string{touched}},
		"a rule that was read":       {local, revoked(testenv.RuleChanged, ago(2)), ago(1), ago(3), []string{touched}},
		"an old logout, unread":      {cached, revoked(testenv.LoggedOut, ago(5)), ago(9), ago(1), []string{outlived}},
		"an old lost role, unread":   {cached, revoked(testenv.RoleRemoved, ago(5)), ago(9), ago(1), nil},
		"a fallback, logout unread":  {fallback, revoked(testenv.LoggedOut, ago(8)), ago(9), ago(9), nil},
		"a fallback, lost role read": {fallback, revoked(testenv.RoleRemoved, ago(9)), ago(8), ago(9), []string{fellBack}},
		"a new token, in process":    {local, &holder{issued: ago(3)}, ago(1), time.Time{}, nil},
		"a new token, cached":        {cached, &holder{issued: ago(3)}, ago(1), time.Time{}, []string{oldWord}},
		"an old word, in process":    {local, &holder{issued: ago(9)}, ago(1), ago(4), []string{oldWord}},
		"a silent feed, in process":  {local, &holder{}, ago(3), ago(1), []string{withoutFeed}},
	} {
		v := verdict{Decision: c.Decision, holder: c.holder, sent: now, through: c.through, throughAfter: c.through, word: c.word}
		if got := v.breaches(); !slices.Equal(got, c.want) {
			t.Errorf("%s: got %q, want %q", name, got, c.want)
		}
	}
}
