package change

import "github.com/umaauthz/rbac/internal/realm/export"

// After returns the rules as we expect Keycloak to have them after the write.
func After(rules *export.Settings, write Write) *export.Settings {
	s := newState(rules)
	for _, step := range write {
		if step.Action == Update && keyOf(step.Before) != keyOf(step.After) {
			s.rename(s.policy(keyOf(step.Before)), step.After.(*export.Policy))
		} else {
			s.do(step)
		}
	}
	return s.settings()
}
