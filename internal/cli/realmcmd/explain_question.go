package realmcmd

import (
	"maps"
	"slices"

	"github.com/spf13/cobra"

	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/internal/check/names"
	"github.com/umaauthz/rbac/internal/cli/app"
	"github.com/umaauthz/rbac/internal/cli/realmsource"
	"github.com/umaauthz/rbac/internal/keycloak"
	"github.com/umaauthz/rbac/internal/realm/eval"
)

// A question is what explain is asked. Its scope is empty for a bare name.
type question struct {
	names.Pair
	pushed map[string][]string
}

func readQuestion(cmd *cobra.Command, args []string, noScope bool) (q question, err error) {
	if q.Pair, err = realmsource.ReadPair(cmd, args, noScope); err != nil {
		return q, err
	}
	attributes, err := app.ReadAttributes(cmd)
	if err != nil {
		return q, err
	}
	if q.pushed, err = keycloak.PushedClaims(attributes); err != nil {
		return q, app.UsageError(cmd, "%v", err)
	}
	return q, nil
}

// notes say where a check of the same question could get another answer than the policies give.
func (q question) notes(a *app.App, m *eval.Model) (notes []string) {
	if len(q.pushed) > 0 && !settings.NewReader(a.Getenv).Bool(settings.PushAttributes) {
		notes = append(notes, "a check sends its attributes only with "+settings.PushAttributes+"=true, which is not set here")
	}
	for _, name := range slices.Sorted(maps.Keys(q.pushed)) {
		if !slices.ContainsFunc(m.Policies, func(p *eval.Policy) bool { return p.Attribute() == name }) {
			notes = append(notes, "no regex policy with targetContextAttributes reads the attribute "+eval.Quote(name))
		}
	}
	if rules := m.Server.AuthorizationSettings; q.Scope == "" && rules != nil && !rules.AllowRemoteResourceManagement.Or(true) {
		notes = append(notes, `"Remote resource management" is off, so a check cannot see that the resource has no scopes, and denies it`)
	}
	return notes
}
