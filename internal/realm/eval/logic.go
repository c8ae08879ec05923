package eval

// Three-valued logic: a result is Unknown only if the unknown inputs could change it.

func verdictOf(yes bool) Verdict {
	if yes {
		return Allow
	}
	return Deny
}

func (v Verdict) not() Verdict { return [...]Verdict{Allow, Deny, Unknown}[v] }

func (v Verdict) and(w Verdict) Verdict {
	if v == Deny || w == Deny {
		return Deny
	}
	return max(v, w)
}

func (v Verdict) or(w Verdict) Verdict { return v.not().and(w.not()).not() }

// A tally counts votes, by Verdict.
type tally [3]int

// quorum returns how many of n votes a strategy needs. It is at least one, so no votes means no
// pass.
func quorum(strategy string, n int) int {
	switch strategy {
	case Affirmative:
		return 1
	case Consensus:
		return n/2 + 1
	}
	return max(n, 1)
}

func (t tally) result(strategy string) Verdict {
	switch needed := quorum(strategy, t[Deny]+t[Allow]+t[Unknown]); {
	case t[Allow] >= needed:
		return Allow
	case t[Allow]+t[Unknown] >= needed:
		return Unknown
	}
	return Deny
}
