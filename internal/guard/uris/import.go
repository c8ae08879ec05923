package uris

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/umaauthz/rbac/internal/base/safetext"
)

// A Table is the result of Import.
type Table struct {
	Rows    []Row    `json:"routes"`
	Inexact []Note   `json:"inexact"`
	Needs   []string `json:"needs"` // the settings without which some row refuses everyone
	URIs    int      `json:"uris"`  // how many were read
}

// A Row has the fields of a routes file.
type Row struct {
	Method       string            `json:"method,omitempty"`
	Path         string            `json:"path"`
	Resource     string            `json:"resource,omitempty"`
	Scope        string            `json:"scope,omitempty"`
	Scopes       map[string]string `json:"scopes,omitempty"`
	NoScope      bool              `json:"no_scope,omitempty"`
	DenyMatching string            `json:"deny_matching,omitempty"`
	Deny         bool              `json:"deny,omitempty"`

	comment string
}

// A Note tells of a URI for which the table allows less than Keycloak does.
type Note struct {
	URI      string `json:"uri"`
	Resource string `json:"resource"`
	Kind     Kind   `json:"kind"`
	Message  string `json:"message"`
}

// String quotes the realm's names, so it is one line that is safe to show.
func (n Note) String() string {
	return fmt.Sprintf("%q of %q: %s", n.URI, n.Resource, safetext.Line(n.Message))
}

// A Kind is the cause of a Note.
type Kind string

// The kinds of Note.
const (
	KindSuffix       Kind = "suffix"
	KindPattern      Kind = "pattern"
	KindNeverMatches Kind = "never_matches"
	KindOverlap      Kind = "overlap"
	KindScopes       Kind = "scopes"
	KindOwner        Kind = "user_owned"
	KindName         Kind = "name"
)

// Import returns the table for all the resources of one resource server. Their order does not matter.
func Import(resources []Resource, scopes []MethodScope) (*Table, error) {
	var all []*uri
	for _, t := range newTargets(resources, scopes) {
		for _, text := range slices.Compact(slices.Sorted(slices.Values(t.URIs))) {
			u := &uri{text: text, owner: t}
			if t.refusal != "" {
				u.note(t.kind, t.refusal+"; its paths are denied")
			}
			all = append(all, u)
		}
	}
	slices.SortFunc(all, func(a, b *uri) int {
		return cmp.Or(cmp.Compare(a.text, b.text), cmp.Compare(a.owner.Name, b.owner.Name))
	})
	cells, err := split(all)
	if err != nil {
		return nil, err
	}
	table := &Table{Rows: []Row{}, Inexact: []Note{}, Needs: []string{}, URIs: len(all)}
	suffixes := where(all, func(u *uri) bool { return u.suffix != "" })
	for _, c := range cells {
		if t, rivals := c.winner(); t == nil {
			table.deny(c, rivals)
		} else {
			table.ask(c, t, suffixes)
		}
	}
	for _, u := range all {
		table.Inexact = append(table.Inexact, u.notes...)
	}
	slices.Sort(table.Needs)
	return table, nil
}
