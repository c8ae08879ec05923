package routes

import (
	"cmp"
	"fmt"

	"github.com/umaauthz/rbac/internal/check/names"
)

// A Setup is what the settings mean for a table.
type Setup struct {
	Names names.Rules
	// DropsAttributes says that Keycloak's policies decide, and attributes are not pushed to them.
	DropsAttributes bool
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
		if err != nil {
			return fmt.Errorf("%s: %w", row.place(i), err)
		}
	}
	return nil
}
