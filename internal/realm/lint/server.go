package lint

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/internal/check/names"
	"github.com/umaauthz/rbac/internal/realm/eval"
)

// checkProblems reports the problems that eval.Compile found.
func (l *linter) checkProblems() {
	byName := map[string]*eval.Policy{}
	for _, p := range l.Policies {
		byName[p.Name] = p
	}
	for _, problem := range l.Problems {
		place, severity := "realm "+eval.Quote(l.File.Name), Error
		if l.File.Lacks.Clients {
			place = l.placeOfServer()
		}
		p := byName[problem.Policy]
		if p != nil {
			place = p.Describe()
		}
		message, fix := problem.Text, "correct the value"
		if !problem.Fatal() {
			fix = "define " + eval.Quote(problem.Missing) + ", or correct the name"
			if !l.isUsed[p] {
				severity = Warning
			}
		} else if i := strings.LastIndex(message, ": "); i > 0 && strings.Count(message[:i], "`")%2 == 0 {
			message, fix = message[:i], message[i+2:]
		}
		l.add(string(problem.Kind), severity, place, message, fix)
	}
}

func (l *linter) checkMode() {
	const fix = "set policyEnforcementMode to ENFORCING, and give each open pair a permission"
	switch l.Mode {
	case eval.Disabled:
		l.add("enforcement-disabled", Error, l.placeOfServer(), "the enforcement mode is DISABLED, so every token holds every pair", fix)
	case eval.Permissive:
		message := "the enforcement mode is PERMISSIVE, so everybody holds a pair that no permission covers"
		if open := slices.DeleteFunc(slices.Clone(l.Pairs()), func(p names.Pair) bool { return !l.openByMode(p) }); len(open) > 0 {
			message += ": " + list(open)
		}
		l.add("permissive-mode", Warning, l.placeOfServer(), message, fix)
	}
}

func (l *linter) openByMode(pair names.Pair) bool {
	plan := l.Plan(pair)
	return l.Mode == eval.Permissive && plan != nil && len(plan.Permissions) == 0 && !plan.Resource.OwnerManaged
}

// checkNames reports the names that a check would refuse. All those that RBAC_NAME_RULES=keycloak
// would accept share one finding.
func (l *linter) checkNames() {
	var wide []string
	seen := map[string]bool{}
	check := func(kind, name string, by func(names.Rules, string) error) {
		place := kind + " " + eval.Quote(name)
		if seen[place] {
			return
		}
		seen[place] = true
		if err := by(names.Keycloak, name); err != nil {
			l.add("name-refused", Error, place, "no setting lets a check ask for this name: "+err.Error(), "rename it")
		} else if by(names.Contract, name) != nil {
			wide = append(wide, name)
		}
	}
	for _, pair := range l.Pairs() {
		if l.Plan(pair) == nil {
			continue
		}
		check("resource", pair.Resource, names.Rules.CheckResource)
		if pair.Scope != "" {
			check("scope", pair.Scope, names.Rules.CheckScope)
		}
	}
	if len(wide) == 0 {
		return
	}
	severity := Warning
	if l.opts.Names == names.Keycloak {
		severity = Note
	}
	l.add("name-refused", severity, l.placeOfServer(), "the contract's name rules deny every check of "+list(wide),
		"rename them with a-z and _, or set RBAC_NAME_RULES=keycloak in every service")
}

func (l *linter) checkOwners() {
	var owners grouping[string, string]
	for _, r := range l.Resources {
		owners.add(r.Name, cmp.Or(r.Owner, l.Server.ClientID, "the resource server"))
	}
	for name, all := range owners.all {
		if len(all) > 1 {
			l.add("resource-two-owners", Warning, placeOfResource(name),
				fmt.Sprintf("the name is used by the owners %s, so which resource a check means depends on who asks", list(all)),
				"give each resource a name of its own")
		}
	}
}

// checkSharing reports the owned and user-managed resources, on which Keycloak's "true" may cover
// another scope than the one asked.
func (l *linter) checkSharing() {
	var unconfirmed, confirmed []string
	seen := map[string]bool{}
	for _, r := range l.Resources {
		if r.Owner == "" && !r.OwnerManaged || seen[r.Name] {
			continue
		}
		seen[r.Name] = true
		if l.opts.Names.Unconfirmed(r.Name, l.opts.Confirmation) {
			unconfirmed = append(unconfirmed, r.Name)
		} else if !r.Object {
			confirmed = append(confirmed, r.Name)
		}
	}
	const fix = "set " + settings.ExactScopes + "=true in every service, which is safe and costs one request"
	if len(unconfirmed) > 0 {
		l.add("scope-unconfirmed", Error, l.placeOfServer(),
			"allows go unconfirmed on the owned or user-managed "+list(unconfirmed)+", so whoever holds one scope there may be allowed the others", fix)
	}
	if len(confirmed) > 0 && l.opts.Confirmation != names.ConfirmByList {
		l.add("shared-resource", Note, l.placeOfServer(),
			"each allow on the owned or user-managed "+list(confirmed)+" is confirmed by a second request", fix)
	}
}

// checkObjects reports the permissions that seem to grant objects, and cannot. Keycloak makes a permission
// for the owner's tickets, which fails for everyone else.
func (l *linter) checkObjects() {
	objects := l.Objects()
	if len(objects) > 0 {
		l.skip("who holds the objects that services created, of which there are %d: 'rbacctl who-can' answers for one", len(objects))
	}
	if l.Strategy != eval.Unanimous {
		return
	}
	var vetoed grouping[*eval.Policy, string]
	for _, r := range objects {
		for _, c := range l.voters(names.Pair{Resource: r.Name}) {
			if c.ByName && !c.UserManaged || c.ByType {
				vetoed.add(c.Policy, r.Name)
			}
		}
	}
	for p, names := range vetoed.all {
		l.add("object-permission-vetoed", Warning, p.Describe(),
			"it grants nothing on the objects "+list(names)+", because under UNANIMOUS the owner's tickets vote against everyone else",
			"make the resource server AFFIRMATIVE, after 'rbacctl realm plan' has shown what else that opens")
	}
}
