package routes

import (
	"cmp"
	"fmt"

	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/internal/check/names"
)

// A Setup is what the settings mean for a table.
type Setup struct {
	Names names.Rules
	// DropsAttributes says that Keycloak's policies decide, and attributes are not pushed to them.
	DropsAttributes bool
	// LacksSecret says that Keycloak decides, and the service has no secret to look a resource up with.
	LacksSecret bool
}

// Check returns an error for the first row that would not be checked as it is written. New checks names
// only against the most permissive rules.
func (t *Table) Check(s Setup) error {
	for i := range t.rows {
		row := &t.rows[i]
		err := row.checkNames(s.Names)
		if s.DropsAttributes {
			err = cmp.Or(err, row.checkUnpushed())
		}
		if s.LacksSecret && row.Scope == names.NoScope {
			err = cmp.Or(err, fmt.Errorf("no_scope needs the resource server's secret; set %s", settings.ServiceClientSecret))
		}
		if err != nil {
			return fmt.Errorf("%s: %w", row.place(i), err)
		}
	}
	return nil
}
