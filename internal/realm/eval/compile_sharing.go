package eval

import (
	"cmp"
	"slices"

	"github.com/umaauthz/rbac/internal/realm/export"
)

// addSharing ties tickets and user-managed permissions to their resources. It skips what the settings
// no longer have, as Keycloak does when a resource or a scope is removed.
func (c *compiler) addSharing(sharing *export.Sharing) {
	if sharing == nil {
		return
	}
	// A fault in what an owner made gives its policy a Doubt, but is no fault of the realm's.
	defer func(problems []Problem) { c.Problems = problems }(c.Problems)
	for _, shared := range sharing.Resources {
		r := c.resource(shared.Name, c.OwnerOf(shared.Owner))
		if r == nil || c.objectDoubt(r) != "" {
			continue
		}
		for _, def := range shared.Permissions {
			r.shared = append(r.shared, c.userManaged(r, def))
		}
		r.ticketsUnread, r.tickets = !sharing.TicketsRead, map[string][]string{}
		for _, ticket := range shared.Tickets {
			if ticket.Granted && (slices.Contains(r.Scopes, ticket.Scope) || ticket.Scope == "" && len(r.Scopes) == 0) {
				r.tickets[ticket.Requester] = append(r.tickets[ticket.Requester], ticket.Scope)
			}
		}
	}
}

func (c *compiler) userManaged(r *Resource, def export.SharedPermission) *Policy {
	p := &Policy{Name: def.Name, Type: TypeUserManaged, UserManaged: true}
	p.Strategy = c.oneOf(p, "decisionStrategy", def.DecisionStrategy, Unanimous, Affirmative, Consensus)
	scopes := slices.DeleteFunc(slices.Clone(def.Scopes), func(scope string) bool { return !slices.Contains(r.Scopes, scope) })
	c.link(p, export.Policy{Policies: def.Policies, Scopes: scopes})
	p.Resources = []*Resource{r}
	for _, partDef := range def.Parts {
		part := &Policy{Name: partDef.Name, Type: partDef.Type, Config: partDef.Config}
		if c.compilePolicy(part, partDef); part.IsPermission() || part.Type == TypeAggregate {
			part.Doubt = part.Describe() + " belongs to an owner and combines other policies, which were not read"
		}
		p.Policies = append(p.Policies, part)
	}
	if len(p.Policies) == 0 {
		p.Doubt = cmp.Or(p.Doubt, p.Describe()+" applies no policy")
	}
	return p
}
