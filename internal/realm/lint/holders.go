package lint

import (
	"fmt"

	"github.com/umaauthz/rbac/internal/check/names"
	"github.com/umaauthz/rbac/internal/realm/eval"
)

// A census records which verdicts the file's users got on a pair. Its index is a Verdict.
type census [3]bool

// checkHolders makes the pass over the users, and reports the pairs that nobody or everybody holds.
func (l *linter) checkHolders() {
	pairs, people := l.Pairs(), 0
	counts := make([]census, len(pairs))
	for _, name := range l.Users() {
		user := l.LookupUser(name)
		if !user.Enabled {
			continue
		}
		v := l.visit(user, "user "+eval.Quote(name))
		v.real = true
		l.show(v)
		isPerson := user.ServiceAccountClientID == ""
		if isPerson {
			people++
		}
		for i, pair := range pairs {
			if c := &counts[i]; !c[eval.Allow] || !c[eval.Deny] {
				// A pair that only service accounts lack still counts as held by everybody.
				if verdict := v.evaluation.Verdict(pair); isPerson || verdict != eval.Deny {
					c[verdict] = true
				}
			}
		}
	}
	newcomer := l.visit(l.withDefaults(*eval.MadeUpUser(nil, nil)), "a new user")
	l.show(newcomer)
	l.showMadeUp()
	if people == 0 && !l.File.Lacks.Users {
		l.skip("which pairs no user or every user holds: the file has no enabled user")
	}
	if l.Mode != eval.Disabled {
		l.reportHolders(counts, people, newcomer)
	}
}

// A holding describes one kind of finding about a pair that nobody or everybody holds.
type holding struct {
	id           string
	severity     Severity
	message, fix string // message is a format, with %s for the pairs
}

func (l *linter) reportHolders(counts []census, people int, newcomer *visitor) {
	type key struct {
		holding
		resource string
	}
	var found grouping[key, names.Pair]
	var unknown []names.Pair
	for i, pair := range l.Pairs() {
		c := counts[i]
		if l.Plan(pair) == nil || l.openByMode(pair) || l.closedByOtherScope(pair) {
			continue
		}
		var h holding
		switch {
		case len(l.voters(pair)) == 0:
			h = holding{"held-by-nobody", Warning, "no permission grants %s", "add a permission, or remove what is not used"}
		case newcomer.evaluation.Verdict(pair) == eval.Allow:
			h = holding{"held-by-everybody", Warning, "a new user, with nothing but the realm's defaults, holds %s", "require a role or a group, unless that is meant"}
		case people == 0:
			continue
		case c[eval.Unknown] && (!c[eval.Allow] || !c[eval.Deny]):
			unknown = append(unknown, pair)
			continue
		case !c[eval.Allow]:
			h = holding{"held-by-nobody", Warning, "none of the realm's users holds %s", "'rbacctl realm explain' says what a user lacks"}
		case !c[eval.Deny] && people > 1:
			h = holding{"held-by-everybody", Note, "each of the realm's users holds %s", "check that all of them should"}
		default:
			continue
		}
		found.add(key{h, pair.Resource}, pair)
	}
	for k, pairs := range found.all {
		l.add(k.id, k.severity, placeOfResource(k.resource), fmt.Sprintf(k.message, list(pairs)), k.fix)
	}
	if len(unknown) > 0 {
		l.skip("whether nobody or everybody holds %s: the file cannot tell; 'rbacctl realm explain' says why", list(unknown))
	}
}
