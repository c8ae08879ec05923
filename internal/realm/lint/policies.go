package realmlint

import (
	"fmt"
	"maps"
	"slices"
	"strings"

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
			l.add("negative-permission", Error, placeOf(p), "Keycloak ignores NEGATIVE on a permission, so it grants to those whom it was meant to refuse",
				"move NEGATIVE to a policy, or to an aggregate of its policies")
		}
		switch p.Type {
		case realmeval.TypeUser:
			l.checkUsers(p)
		case realmeval.TypeGroup:
			l.checkGroups(p)
		case realmeval.TypeClientScope:
			l.checkClientScopes(p)
		case realmeval.TypeRegex:
			l.checkRegex(p)
		case realmeval.TypeTime:
			l.watchThrow(p)
		}
	}
	l.watchDefaults()
}

// checkType is for a mistyped type. What a server exported, it has a provider for.
func (l *linter) checkType(p *realmeval.Policy) {
	const builtIn = "resource scope aggregate role group user client client-scope regex time js uma"
	if l.File.KeycloakVersion == "" && !strings.HasPrefix(p.Type, "script-") && !slices.Contains(strings.Fields(builtIn), p.Type) {
		l.add("unknown-policy-type", Warning, placeOf(p), "Keycloak has no built-in policy type "+quote(p.Type),
			"correct the type, which is in lower case, or deploy its provider")
	}
}

func (l *linter) checkImport(p *realmeval.Policy) {
	if p.Type == "js" {
		l.add("import-refused", Error, placeOf(p), "Keycloak refuses to import a policy of the type `js`", "deploy the script in a JAR, or use another type")
	}
	if p.Type != realmeval.TypeAggregate {
		return
	}
	seen := map[*realmeval.Policy]bool{}
	for todo := slices.Clone(p.Policies); len(todo) > 0; todo = todo[1:] {
		switch part := todo[0]; {
		case part.Type != realmeval.TypeAggregate:
		case seen[part]:
			l.add("import-refused", Error, placeOf(p), "it reaches the aggregate "+quote(part.Name)+" by two routes, which an import takes for a cycle",
				"remove one route, or give it a copy of the aggregate")
			return
		default:
			seen[part], todo = true, append(todo, part.Policies...)
		}
	}
}

func (l *linter) checkUsers(p *realmeval.Policy) {
	listed := map[string]bool{}
	for _, name := range p.Users {
		listed[name] = true
		user := l.LookupUser(name)
		if user != nil && user.ServiceAccountClientID != "" || user == nil && strings.HasPrefix(name, "service-account-") {
			l.add("service-account-unmatched", Warning, placeOf(p), "it lists "+quote(name)+", and a user policy never matches a service account",
				"give the account a role, and use a role policy")
		}
	}
	l.watch(func(v *visitor) bool {
		// An id that the server makes up is in no other.
		if !v.real || v.User.ID == "" || listed[v.Name] || !matches(v.eval, p) {
			return false
		}
		l.add("user-id-substring", Error, placeOf(p), fmt.Sprintf("it also matches %s, whose id %s is part of a listed user's id", v.who, quote(v.User.ID)),
			"use UUIDs as user ids, or a group policy")
		return true
	})
}

// matches reports whether a policy surely matches, before NEGATIVE.
func matches(eval *realmeval.Evaluation, p *realmeval.Policy) bool {
	if p.Negative {
		return eval.Vote(p) == realmeval.Deny
	}
	return eval.Vote(p) == realmeval.Allow
}

// writers lists the mappers that write the claim that a policy reads, and reports those behind a role.
func (l *linter) writers(p *realmeval.Policy) (mappers []realmfile.Mapper) {
	var gated []realmeval.IssuerScope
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

func (l *linter) reportGate(p *realmeval.Policy, scope realmeval.IssuerScope) {
	l.add("scope-needs-role", Warning, placeOf(p),
		fmt.Sprintf("it depends on client scope %s, which applies only to holders of %s", quote(scope.Name), list(scope.Gate.Sorted())),
		"remove the client scope's role mappings, unless that is meant")
}

func (l *linter) checkGroups(p *realmeval.Policy) {
	mappers := l.writers(p)
	i := slices.IndexFunc(mappers, func(m realmfile.Mapper) bool {
		return m.Type == realmeval.GroupMapper && m.Config["full.path"] != "true"
	})
	if i < 0 {
		return
	}
	fix := "set full.path to true on mapper " + quote(mappers[i].Name)
	var clashing, unseen []string
	for _, group := range l.Groups {
		meant := slices.ContainsFunc(p.Groups, func(rule realmeval.GroupRule) bool { return rule.Matches(group.Path) })
		matched := slices.ContainsFunc(p.Groups, func(rule realmeval.GroupRule) bool { return rule.Matches(group.Name) })
		if matched && !meant {
			clashing = append(clashing, group.Path)
		} else if meant && !matched {
			unseen = append(unseen, group.Path)
		}
	}
	if len(clashing) > 0 {
		l.add("group-name-clash", Error, placeOf(p), "the claim "+quote(p.Claim)+" holds bare names, so the policy also matches members of "+list(clashing), fix)
	}
	if len(unseen) > 0 {
		l.add("group-children-unseen", Warning, placeOf(p), "the claim "+quote(p.Claim)+" holds bare names, so extendChildren misses members of "+list(unseen), fix)
	}
}

func (l *linter) checkClientScopes(p *realmeval.Policy) {
	for _, rule := range p.ClientScopes {
		if scope := l.ClientScope(rule.Name); scope != nil {
			if listed, said := scope.Attributes["include.in.token.scope"]; said && !strings.EqualFold(listed, "true") {
				l.add("scope-not-in-token", Error, placeOf(p), "client scope "+quote(rule.Name)+" is never named in a token's scope claim, which the policy reads",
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

func (l *linter) checkRegex(p *realmeval.Policy) {
	isList := func(m realmfile.Mapper) bool {
		return m.Type == realmeval.GroupMapper || m.Config["multivalued"] == "true"
	}
	// A list further down is matched whole, as text.
	if mappers := l.writers(p); slices.ContainsFunc(mappers, isList) && !strings.Contains(p.Claim, ".") {
		l.add("regex-first-element", Warning, placeOf(p), "the claim "+quote(p.Claim)+" is a list, of which Keycloak matches only the first element",
			"use a role or group policy, or a claim with one value")
	}
	if strings.Contains(p.Claim, ".") {
		l.watchThrow(p)
	}
}

// watchThrow asks each visitor for one pair that depends on p.
func (l *linter) watchThrow(p *realmeval.Policy) {
	for _, pair := range l.Pairs() {
		seen := map[*realmeval.Policy]bool{}
		for _, c := range l.voters(pair) {
			reach(c.Policy, seen)
		}
		if seen[p] {
			l.watchThrowAt(p, pair)
			return
		}
	}
}

func (l *linter) watchThrowAt(p *realmeval.Policy, pair realmeval.Pair) {
	l.watch(func(v *visitor) bool {
		if v.eval.Verdict(pair) != realmeval.Deny {
			return false
		}
		d := v.eval.Decide(pair)
		if d.Refusal != realmeval.ServerError || !strings.Contains(d.Cause, placeOf(p)) {
			return false
		}
		l.add("policy-throws", Error, placeOf(p),
			fmt.Sprintf("when %s asks for %s, %s; services take that for an outage, which opens fallback rules", v.who, quote(pair.String()), d.Cause),
			"correct the policy, or the claim that it reads")
		return true
	})
}

// watchDefaults looks for a user of an import file who would be decided otherwise with the realm's defaults.
func (l *linter) watchDefaults() {
	roles := l.Expand(l.DefaultRole)
	matters := len(l.File.DefaultGroups) > 0 || slices.ContainsFunc(l.used, func(p *realmeval.Policy) bool {
		return slices.ContainsFunc(p.Roles, func(rule realmeval.RoleRule) bool { return roles[rule.Role] })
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
			!slices.ContainsFunc(l.used, func(p *realmeval.Policy) bool { return v.eval.Vote(p) != other.eval.Vote(p) }) {
			return false
		}
		i := slices.IndexFunc(l.Pairs(), func(pair realmeval.Pair) bool { return v.eval.Verdict(pair) != other.eval.Verdict(pair) })
		if i >= 0 {
			l.add("default-role-missing", Warning, v.who,
				"an import gives users neither the default role nor the default groups, which here changes the decision on "+quote(l.Pairs()[i].String()),
				"list "+list(slices.Concat([]string{l.DefaultRole.Name}, l.File.DefaultGroups))+" in the realmRoles and groups of each such user")
		}
		return i >= 0
	})
}

func (l *linter) withDefaults(user realmfile.User) *realmfile.User {
	user.RealmRoles = slices.Concat(user.RealmRoles, []string{l.DefaultRole.Name})
	user.Groups = slices.Concat(user.Groups, l.File.DefaultGroups)
	return &user
}
