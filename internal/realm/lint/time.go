package lint

// checkTimeWindows reports the time policies that no time can satisfy.
func (l *linter) checkTimeWindows() {
	for _, p := range l.Policies {
		why, fix := p.NeverHolds()
		if why == "" {
			continue
		}
		severity, effect := Error, "it never passes: "
		if !l.isUsed[p] {
			severity = Warning
		}
		if p.Negative {
			effect = "it is NEGATIVE, and always passes: "
		}
		l.add("wrapped-time-range", severity, p.Describe(), effect+why, "it must be "+fix)
	}
}
