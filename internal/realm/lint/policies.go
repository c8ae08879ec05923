package lint

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/internal/check/names"
	"github.com/umaauthz/rbac/internal/realm/eval"
	"github.com/umaauthz/rbac/internal/realm/export"
)

func (l *linter) checkPolicies() {
	for _, p := range l.Policies {
		l.checkType(p)
		l.checkImport(p)
	}
	for _, p := range l.used {
		if p.IsPermission() && p.Negative {
			l.add("negative-permission", Error, p.Describe(), "Keycloak ignores NEGATIVE on a permission, so it grants to those whom it was meant to refuse",
				"move NEGATIVE to a policy, or to an aggregate of its policies")
		}
		switch p.Type {
		case eval.TypeUser:
			l.checkUsers(p)
		case eval.TypeGroup:
			l.checkGroups(p)
		case eval.TypeClientScope:
			l.checkClientScopes(p)
		case eval.TypeRegex:
			l.checkRegex(p)
		case eval.TypeTime:
			l.watchThrow(p)
		}
	}
	l.watchDefaults()
}

// checkType reports a policy type that may be mistyped. It skips an export, because a server has a
// provider for every type that it exports.
func (l *linter) checkType(p *eval.Policy) {
	builtIn := append(slices.Clip(export.BuiltInTypes), eval.TypeScript, eval.TypeUserManaged)
	if l.File.KeycloakVersion == "" && !strings.HasPrefix(p.Type, "script-") && !slices.Contains(builtIn, p.Type) {
		severity := Warning
		if settings.Misspelt(p.Type, builtIn) != "" { // no provider would be named so
			severity = Error
		}
		l.add("unknown-policy-type", severity, p.Describe(), "Keycloak has no built-in policy type "+eval.Quote(p.Type),
			"correct the type, which is in lower case, or deploy its provider")
	}
}

func (l *linter) checkImport(p *eval.Policy) {
	if p.Type == eval.TypeScript {
		l.add("import-refused", Error, p.Describe(), "Keycloak refuses to import a policy of the type `js`", "deploy the script in a JAR, or use another type")
	}
	if p.Type != eval.TypeAggregate {
		return
	}
	seen := map[*eval.Policy]bool{}
	for todo := slices.Clone(p.Policies); len(todo) > 0; todo = todo[1:] {
		switch part := todo[0]; {
		case part.Type != eval.TypeAggregate:
		case seen[part]:
			l.add("import-refused", Error, p.Describe(), "it reaches the aggregate "+eval.Quote(part.Name)+" by two routes, which an import takes for a cycle",
				"remove one route, or give it a copy of the aggregate")
			return
		default:
			seen[part], todo = true, append(todo, part.Policies...)
		}
	}
}

func (l *linter) checkUsers(p *eval.Policy) {
	listed := map[string]bool{}
	for _, name := range p.Users {
		listed[name] = true
		user := l.LookupUser(name)
		if user != nil && user.ServiceAccountClientID != "" || user == nil && strings.HasPrefix(name, "service-account-") {
			l.add("service-account-unmatched", Warning, p.Describe(), "it lists "+eval.Quote(name)+", and a user policy never matches a service account",
				"give the account a role, and use a role policy")
		}
	}
	l.watch(func(v *visitor) bool {
		// If the file gives no id, the server makes a UUID, which is never part of another user's id.
		if !v.real || v.User.ID == "" || listed[v.Name] || !matches(v.evaluation, p) {
			return false
		}
		l.add("user-id-substring", Error, p.Describe(), fmt.Sprintf("it also matches %s, whose id %s is part of a listed user's id", v.who, eval.Quote(v.User.ID)),
			"use UUIDs as user ids, or a group policy")
		return true
	})
}

// matches reports whether a policy is sure to match, before NEGATIVE logic is applied.
func matches(evaluation *eval.Evaluation, p *eval.Policy) bool {
	if p.Negative {
		return evaluation.Vote(p) == eval.Deny
	}
	return evaluation.Vote(p) == eval.Allow
}

// writers lists the mappers that write the claim that a policy reads. It adds a finding if all of
// them are in client scopes that apply only to holders of certain roles.
func (l *linter) writers(p *eval.Policy) (mappers []export.Mapper) {
	var gated []eval.IssuerScope
	always := false
	for _, scope := range l.Issuer.Scopes {
		for _, mapper := range scope.Mappers {
			if p.Claim == "" || mapper.Config["claim.name"] != p.Claim {
				continue
			}
			mappers = append(mappers, mapper)
			if len(scope.Gate) > 0 {
				gated = append(gated, scope)
			} else {
				always = true
			}
		}
	}
	if len(gated) > 0 && !always {
		l.reportGate(p, gated[0])
	}
	return mappers
}

func (l *linter) reportGate(p *eval.Policy, scope eval.IssuerScope) {
	l.add("scope-needs-role", Warning, p.Describe(),
		fmt.Sprintf("it depends on client scope %s, which applies only to holders of %s", eval.Quote(scope.Name), list(scope.Gate.Sorted())),
		"remove the client scope's role mappings, unless that is meant")
}

func (l *linter) checkGroups(p *eval.Policy) {
	mappers := l.writers(p)
	i := slices.IndexFunc(mappers, func(m export.Mapper) bool {
		return m.Type == eval.GroupMapper && m.Config["full.path"] != "true"
	})
	if i < 0 {
		return
	}
	fix := "set full.path to true on mapper " + eval.Quote(mappers[i].Name)
	var clashing, unseen []string
	for _, group := range l.Groups {
		meant := slices.ContainsFunc(p.Groups, func(rule eval.GroupRule) bool { return rule.Matches(group.Path) })
		matched := slices.ContainsFunc(p.Groups, func(rule eval.GroupRule) bool { return rule.Matches(group.Name) })
		if matched && !meant {
			clashing = append(clashing, group.Path)
		} else if meant && !matched {
			unseen = append(unseen, group.Path)
		}
	}
	if len(clashing) > 0 {
		l.add("group-name-clash", Error, p.Describe(), "the claim "+eval.Quote(p.Claim)+" holds bare names, so the policy also matches members of "+list(clashing), fix)
	}
	if len(unseen) > 0 {
		l.add("group-children-unseen", Warning, p.Describe(), "the claim "+eval.Quote(p.Claim)+" holds bare names, so extendChildren misses members of "+list(unseen), fix)
	}
}

func (l *linter) checkClientScopes(p *eval.Policy) {
	for _, rule := range p.ClientScopes {
		if scope := l.ClientScope(rule.Name); scope != nil {
			if listed, said := scope.Attributes["include.in.token.scope"]; said && !strings.EqualFold(listed, "true") {
				l.add("scope-not-in-token", Error, p.Describe(), "client scope "+eval.Quote(rule.Name)+" is never named in a token's scope claim, which the policy reads",
					"set include.in.token.scope to true on the client scope")
				continue
			}
		}
		issuer, err := l.NewIssuer(l.Issuer.Client.ClientID, rule.Name)
		if err != nil {
			continue // It is for the tokens of another client.
		}
		for _, scope := range issuer.Scopes {
			if scope.Name == rule.Name && len(scope.Gate) > 0 {
				l.reportGate(p, scope)
			}
		}
	}
	l.watchThrow(p)
}

func (l *linter) checkRegex(p *eval.Policy) {
	isList := func(m export.Mapper) bool {
		return m.Type == eval.GroupMapper || m.Config["multivalued"] == "true"
	}
	// Keycloak matches a nested list whole, as text, so only a top-level list has this problem.
	if mappers := l.writers(p); slices.ContainsFunc(mappers, isList) && !strings.Contains(p.Claim, ".") {
		l.add("regex-first-element", Warning, p.Describe(), "the claim "+eval.Quote(p.Claim)+" is a list, of which Keycloak matches only the first element",
			"use a role or group policy, or a claim with one value")
	}
	if strings.Contains(p.Claim, ".") {
		l.watchThrow(p)
	}
}

// watchThrow looks for a visitor for whom p throws, by deciding one pair that depends on p.
func (l *linter) watchThrow(p *eval.Policy) {
	for _, pair := range l.Pairs() {
		seen := map[*eval.Policy]bool{}
		for _, c := range l.voters(pair) {
			reach(c.Policy, seen)
		}
		if seen[p] {
			l.watchThrowAt(p, pair)
			return
		}
	}
}

func (l *linter) watchThrowAt(p *eval.Policy, pair names.Pair) {
	l.watch(func(v *visitor) bool {
		if v.evaluation.Verdict(pair) != eval.Deny {
			return false
		}
		d := v.evaluation.Decide(pair)
		if d.Refusal != eval.ServerError || !strings.Contains(d.Cause, p.Describe()) {
			return false
		}
		l.add("policy-throws", Error, p.Describe(),
			fmt.Sprintf("when %s asks for %s, %s; services take that for an outage, which opens fallback rules", v.who, eval.Quote(pair.String()), d.Cause),
			"correct the policy, or the claim that it reads")
		return true
	})
}

// watchDefaults looks for a user of an import file who would get a different decision with the
// realm's default role and groups.
func (l *linter) watchDefaults() {
	roles := l.Expand(l.DefaultRole)
	matters := len(l.File.DefaultGroups) > 0 || slices.ContainsFunc(l.used, func(p *eval.Policy) bool {
		return slices.ContainsFunc(p.Roles, func(rule eval.RoleRule) bool { return roles[rule.Role] })
	})
	if !matters || l.File.KeycloakVersion != "" {
		return
	}
	l.watch(func(v *visitor) bool {
		if !v.real || v.User.ServiceAccountClientID != "" {
			return false
		}
		other := l.visit(l.withDefaults(*v.User), "")
		if maps.Equal(other.Held, v.Held) && len(other.Groups) == len(v.Groups) ||
			!slices.ContainsFunc(l.used, func(p *eval.Policy) bool { return v.evaluation.Vote(p) != other.evaluation.Vote(p) }) {
			return false
		}
		i := slices.IndexFunc(l.Pairs(), func(pair names.Pair) bool { return v.evaluation.Verdict(pair) != other.evaluation.Verdict(pair) })
		if i >= 0 {
			l.add("default-role-missing", Warning, v.who,
				"an import gives users neither the default role nor the default groups, which here changes the decision on "+eval.Quote(l.Pairs()[i].String()),
				"list "+list(slices.Concat([]string{l.DefaultRole.Name}, l.File.DefaultGroups))+" in the realmRoles and groups of each such user")
		}
		return i >= 0
	})
}

func (l *linter) withDefaults(user export.User) *export.User {
	user.RealmRoles = slices.Concat(user.RealmRoles, []string{l.DefaultRole.Name})
	user.Groups = slices.Concat(user.Groups, l.File.DefaultGroups)
	return &user
}
