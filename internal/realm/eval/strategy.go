package eval

import "github.com/umaauthz/rbac/internal/check/names"

// IfAffirmative returns the same model with the resource server's strategy set to AFFIRMATIVE. That
// never takes an allow away.
func (m *Model) IfAffirmative() *Model {
	other := *m
	other.Strategy = Affirmative
	return &other
}

// DeniedByStrategy reports whether the resource server's UNANIMOUS strategy is all that denies a pair.
func (e *Evaluation) DeniedByStrategy(pair names.Pair) bool {
	other := *e // a vote does not depend on the strategy, so the two can share them
	other.model = e.model.IfAffirmative()
	return e.Verdict(pair) == Deny && other.Verdict(pair) == Allow
}
