package rulescmd

import (
	"slices"

	"github.com/umaauthz/rbac/internal/realm/eval"
	"github.com/umaauthz/rbac/internal/realm/export"
)

// warningsOf says what a change breaks although the policies give the same answers, so that no
// comparison of access shows it. It counts nothing, because objects come and go during a review.
func warningsOf(current, result *export.Settings) []string {
	warnings := []string{}
	if !current.AllowRemoteResourceManagement.Or(true) || result.AllowRemoteResourceManagement.Or(true) {
		return warnings
	}
	warn := func(harm string) {
		warnings = append(warnings, "This turns remote resource management off, "+harm+". To keep it on, set allowRemoteResourceManagement to true in the file.")
	}
	if slices.ContainsFunc(current.Resources, func(r export.Resource) bool { return r.IsObject() }) {
		warn("and objects exist. Their shares stay in force, but no object can then be created, shared, unshared or deleted")
	}
	if i := slices.IndexFunc(result.Resources, func(r export.Resource) bool { return len(r.Scopes) == 0 && !r.IsObject() }); i >= 0 {
		warn("so every check of a resource without scopes, such as " + eval.Quote(result.Resources[i].Name) + ", is then denied")
	}
	return warnings
}
