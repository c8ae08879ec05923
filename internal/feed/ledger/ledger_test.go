package ledger

import (
	"fmt"
	"math/rand/v2"
	"runtime"
	"testing"
	"time"

	"github.com/umaauthz/rbac/internal/feed"
	"github.com/umaauthz/rbac/internal/keycloak/claims"
)

// The events of these tests happen half-way through the second 1000.
const at = 1_000_500

var now = time.UnixMilli(at + 200)

func token(t testing.TB, iat int64, more string) *Token {
	said, err := claims.Parse(fmt.Appendf(nil, `{"iat": %d, "jti": "t", "sid": "s", "sub": "u", "azp": "c" %s}`, iat, more))
	if err != nil {
		t.Fatal(err)
	}
	token := Read(said)
	token.Anonymous = false // "u" is short for an id.
	return token
}

func (l *Ledger) take(changes ...feed.Change) Result {
	return l.Apply(&feed.Update{Changes: changes, Sent: now}, now)
}

func (s Standing) word() string {
	switch {
	case s.Unsure:
		return "unsure"
	case s.Refusal != "":
		return "refused"
	}
	return "good"
}

func TestJudge(t *testing.T) {
	const roles = `, "realm_access": {"roles": ["a"]}, "resource_access": {"x.y": {"roles": ["b"]}}, "teams": ["/g"], "aud": ["z"]`
	for _, tc := range []struct {
		change feed.Change
		more   string
		want   string // for tokens of the seconds 999, 1000, 1002 and 1003
	}{
		{feed.Revocation(feed.SessionEnded, "s", "", at), "", "[refused refused refused good]"},
		{feed.Revocation(feed.SessionEnded, "u", "", at), "", "[good good good good]"},
		{feed.Revocation(feed.GrantRevoked, "s", "other", at), "", "[good good good good]"},
		{feed.Revocation(feed.OfflineRevoked, "u", "c", at), "", "[good good good good]"},
		{feed.Revocation(feed.OfflineRevoked, "u", "c", at), `, "scope": "openid offline_access"`, "[refused refused refused good]"},
		{feed.Revocation(feed.LoggedOut, "", "", at), "", "[refused unsure unsure good]"},
		{feed.Change{Kind: feed.NotBefore, Who: "c", At: at, Until: 999_999}, "", "[refused good good good]"},
		{feed.Revocation(feed.RoleLost, "u", "a", at), roles, "[refused refused refused good]"},
		{feed.Revocation(feed.RoleLost, "", "b", at), roles, "[refused refused refused good]"},
		{feed.Revocation(feed.RoleLost, "u", "/g", at), roles, "[refused refused refused good]"},
		{feed.Revocation(feed.RoleLost, "u", "z", at), roles, "[good good good good]"},
		{feed.Revocation(feed.RoleLost, "other", "a", at), roles, "[good good good good]"},
		{feed.Revocation(feed.UnknownRoleLost, "", "", at), roles, "[refused refused refused good]"},
		{feed.Revocation(feed.UnknownRoleLost, "", "", at), "", "[good good good good]"},
		{feed.Change{Kind: feed.UserInDoubt, Who: "u", At: at}, roles, "[good good good good]"},
	} {
		var l Ledger
		l.take(tc.change)
		var got []string
		for _, iat := range []int64{999, 1000, 1002, 1003} {
			got = append(got, l.Judge(token(t, iat, tc.more)).word())
		}
		if fmt.Sprint(got) != tc.want {
			t.Errorf("%+v: got %v, want %s", tc.change, got, tc.want)
		}
	}
}

func TestATokenThatDoesNotNameItsUserMayBeAnyones(t *testing.T) {
	const id = "7d1f6d3e-52a4-4c0b-9a57-0c2f1f0e8b11"
	for kind, want := range map[feed.Kind]string{feed.RoleLost: "refused", feed.UserDisabled: "unsure", feed.LoggedOut: "unsure"} {
		var l Ledger
		l.take(feed.Revocation(kind, "other", map[feed.Kind]string{feed.RoleLost: "a"}[kind], at))
		for sub, want := range map[string]string{"": want, "ann": want, id[:14] + "3" + id[15:]: want, id: "good", "f:" + id + ":ann": "good"} {
			said, _ := claims.Parse(fmt.Appendf(nil, `{"iat": 999, "sub": %q, "roles": ["a"]}`, sub))
			if got := l.Judge(Read(said)).word(); got != want {
				t.Errorf("%s, sub %q: got %s, want %s", kind, sub, got, want)
			}
		}
	}
}

func TestOrderAndRepeatsDoNotMatter(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	kinds := []feed.Kind{feed.UserDisabled, feed.LoggedOut, feed.NotBefore, feed.UnknownRoleLost, feed.UserInDoubt}
	for range 300 {
		var changes []feed.Change
		for range 6 {
			c := feed.Revocation(kinds[random.IntN(len(kinds))], []string{"u", "c"}[random.IntN(2)], "", at-random.Int64N(6)*1000)
			if random.IntN(2) == 0 {
				c.Until = 0
			}
			changes = append(changes, c)
		}
		var first, second, third Ledger
		first.take(changes...)
		changes = append(changes, changes[:3]...)
		random.Shuffle(len(changes), func(i, j int) { changes[i], changes[j] = changes[j], changes[i] })
		second.take(changes...)
		third.take(first.Changes(time.Time{})...)
		for iat := int64(993); iat < 1004; iat++ {
			tok := token(t, iat, `, "roles": ["a"]`)
			if want := first.Judge(tok); second.Judge(tok) != want || third.Judge(tok) != want {
				t.Fatalf("%+v at %d", changes, iat)
			}
		}
	}
}

func TestAnOldChangeHeardAgainDropsNothing(t *testing.T) {
	var l Ledger
	old := feed.Change{Kind: feed.Doubt, At: at - time.Minute.Milliseconds()}
	if first, again := l.take(old), l.take(old); !first.Drop.All || !again.Drop.Empty() || again.KeysInDoubt {
		t.Errorf("%+v, then %+v", first, again)
	}
	if touched := l.Judge(token(t, 1, "")).Touched; !touched.Equal(time.UnixMilli(old.At).Add(feed.Lateness)) {
		t.Error(touched)
	}
	// One that committed late can have an earlier time than one that is known.
	l.take(feed.Change{Kind: feed.RulesChanged, At: at})
	late := feed.Update{Changes: []feed.Change{{Kind: feed.RulesChanged, At: at - 500}}, Sent: now.Add(time.Second)}
	if !l.Apply(&late, late.Sent).Drop.All || l.Covers(now.Add(time.Millisecond), "") {
		t.Error("it had no effect")
	}
}

func TestAnEditOfAClientThatMayBeARenameDropsAll(t *testing.T) {
	for iat, wantAll := range map[int64]bool{999: false, 1000: true} {
		var l Ledger
		l.Accepted(token(t, iat, ""))
		if drop := l.take(feed.Change{Kind: feed.ClientEdited, Who: "c", At: at}).Drop; drop.All != wantAll || drop.Empty() {
			t.Errorf("a token of %d: %+v", iat, drop)
		}
	}
}

func logouts(l *Ledger, from, to int) {
	for i := from; i < to; i++ {
		l.take(feed.Revocation(feed.SessionEnded, fmt.Sprintf("%024d", i), "", at+int64(i)/100))
	}
}

func TestPastItsBoundItDistrustsMore(t *testing.T) {
	var l Ledger
	l.take(feed.Revocation(feed.SessionEnded, "s", "", at-1), feed.Revocation(feed.RoleLost, "v", "a", at-1), feed.Change{Kind: feed.ResourceChanged, Who: "doc", At: at - 1})
	logouts(&l, 0, maxEntries+10)
	if l.Len() > maxEntries || l.entries[key{kind: feed.SessionEnded, who: "s"}] != (entry{}) {
		t.Fatalf("%d entries", l.Len())
	}
	if s := l.Judge(token(t, 1000, "")); s.word() != "unsure" || s.Touched.Before(now) {
		t.Errorf("the session: %+v", s)
	}
	if s := l.Judge(token(t, 1000, `, "roles": ["a"]`)); s.word() != "refused" {
		t.Errorf("the role: %+v", s)
	}
	if l.Covers(now, "doc") || l.Judge(token(t, 1010, "")).word() != "good" {
		t.Error("an old copy of the rules is trusted, or a new token is not")
	}
}

// BenchmarkLogouts reports the memory after a burst, and the most that ten times as many ever take.
func BenchmarkLogouts(b *testing.B) {
	heap := func() float64 {
		var stats runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return float64(stats.HeapAlloc) / 1e6
	}
	for b.Loop() {
		l, empty, most := &Ledger{}, heap(), 0.0
		for i := range 20 {
			logouts(l, i*50_000, (i+1)*50_000)
			if most = max(most, heap()-empty); i == 1 {
				b.ReportMetric(most, "MB-100000")
			}
		}
		b.ReportMetric(most, "MB-million")
		runtime.KeepAlive(l)
	}
}
