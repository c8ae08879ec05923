package realmcmd

import (
	"context"
	"fmt"
	"slices"

	"github.com/umaauthz/rbac/internal/check/names"
	"github.com/umaauthz/rbac/internal/realm/eval"
)

// A strategyHint says what else would change if the resource server became AFFIRMATIVE. It is given
// only where that change alone would allow the request.
type strategyHint struct {
	// Opens lists who would gain each pair, apart from the request that is explained. It is nil if the
	// realm as read holds no people.
	Opens []opening `json:"opens"`
	// Contested lists the pairs on which several permissions vote. No other pair could open.
	Contested []string `json:"contested"`
}

type opening struct {
	Pair  string   `json:"pair"`
	Users []string `json:"users"`
}

func newStrategyHint(ctx context.Context, m *eval.Model, user string, asked names.Pair) (*strategyHint, error) {
	hint := &strategyHint{Contested: []string{}}
	for _, pair := range m.Pairs() {
		if plan := m.Plan(pair); plan != nil && pair.Scope != "" &&
			len(slices.DeleteFunc(slices.Clone(plan.Permissions), func(c eval.Collected) bool { return !plan.Counts(c) })) > 1 {
			hint.Contested = append(hint.Contested, pair.String())
		}
	}
	if !m.File.HasPeople() {
		return hint, nil
	}
	cohorts := m.NewCohorts()
	now, then := cohorts.NewSurvey(), m.IfAffirmative().NewCohorts().NewSurvey()
	var members [][]string
	for _, name := range m.Users() {
		n := cohorts.Of(m.LookupUser(name))
		if n == len(members) {
			subject := m.Simulate(m.LookupUser(name), nil)
			now.Add(n, subject)
			then.Add(n, subject)
			members = append(members, nil)
		}
		members[n] = append(members[n], name)
	}
	hint.Opens = []opening{}
	for _, pair := range m.Pairs() {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		before, _ := now.Verdicts(pair)
		after, _ := then.Verdicts(pair)
		var users []string
		for n := range after.Without(before).All() {
			users = append(users, members[n]...)
		}
		if users = slices.DeleteFunc(users, func(name string) bool { return name == user && pair == asked }); len(users) > 0 {
			slices.Sort(users)
			hint.Opens = append(hint.Opens, opening{pair.String(), users})
		}
	}
	return hint, nil
}

// lines returns the hint as text, which is not yet safe for a terminal.
func (h *strategyHint) lines() []string {
	const shown = 10
	const cause = "The resource server's UNANIMOUS strategy is the only cause: AFFIRMATIVE would allow this."
	switch {
	case h.Opens == nil:
		return []string{cause, "The realm as read holds no people. One passing permission would be enough for anyone on " + eval.QuoteFirst(h.Contested, shown) + "."}
	case len(h.Opens) == 0:
		return []string{cause, "It would open nothing else for the realm's present users."}
	}
	lines := []string{cause, "It would also open:"}
	for _, o := range h.Opens[:min(len(h.Opens), shown)] {
		lines = append(lines, fmt.Sprintf("  - %s for %s", eval.Quote(o.Pair), eval.QuoteFirst(o.Users, 5)))
	}
	if more := len(h.Opens) - shown; more > 0 {
		lines = append(lines, fmt.Sprintf("  - and %d more pairs, which --json lists", more))
	}
	return lines
}
