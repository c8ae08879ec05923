package realmsource

import (
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/umaauthz/rbac/internal/base/safetext"
	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/internal/check/names"
	"github.com/umaauthz/rbac/internal/cli/app"
	"github.com/umaauthz/rbac/internal/realm/eval"
)

// ReadPair is app.ReadPair, but also takes the bare name of a resource, and with noScope nothing else.
// The scope is then empty.
func ReadPair(cmd *cobra.Command, args []string, noScope bool) (names.Pair, error) {
	if noScope {
		return readResource(cmd, args)
	}
	if typed := strings.Join(args, " "); safetext.Redact(typed) != typed {
		return names.Pair{}, app.UsageError(cmd, "an argument looks like a token, where RESOURCE#SCOPE belongs")
	}
	byFlags := cmd.Flags().Changed("resource") || cmd.Flags().Changed("scope")
	if !byFlags && len(args) == 1 && args[0] != "" && !strings.Contains(args[0], "#") {
		return names.Pair{Resource: args[0]}, nil
	}
	pair, err := app.ReadPair(cmd, args)
	if err == nil && (pair.Resource == "" || pair.Scope == "") {
		err = app.UsageError(cmd, "a name is empty: write RESOURCE#SCOPE, or RESOURCE for one that has no scopes")
	}
	return pair, err
}

func readResource(cmd *cobra.Command, args []string) (names.Pair, error) {
	pairs, err := app.ReadWithoutScopes(cmd, args)
	if err != nil {
		return names.Pair{}, err
	}
	if name := pairs[0].Resource; len(pairs) == 1 && name != "" && safetext.Redact(name) == name {
		return names.Pair{Resource: name}, nil
	}
	return names.Pair{}, app.UsageError(cmd, "with --no-scope, give the name of one resource")
}

// FindPair returns the model's pair that is spelled like asked. Names may contain "#", so it may
// split at a different place. If there is no such pair, missing says what does not exist and
// suggests similar names.
func FindPair(m *eval.Model, asked names.Pair) (pair names.Pair, missing string) {
	if slices.Contains(m.Pairs(), asked) {
		return asked, ""
	}
	pairs := slices.Clone(m.Pairs())
	if object := m.Object(asked.Resource); object != nil {
		for _, scope := range object.Scopes {
			pairs = append(pairs, names.Pair{Resource: object.Name, Scope: scope})
		}
	}
	var resources, scopes []string
	for _, p := range pairs {
		if p.String() == asked.String() {
			return p, ""
		}
		resources = append(resources, p.Resource)
		if p.Resource == asked.Resource {
			scopes = append(scopes, p.Scope)
		}
	}
	resource := "resource `" + asked.Resource + "`"
	switch {
	case scopes == nil && m.Server.Sharing == nil && strings.Contains(asked.Resource, ":"):
		return asked, "there is no " + resource + " in the file (if it is an object that a service created, ask the running server)" + Suggest(asked.Resource, resources)
	case scopes == nil:
		return asked, "there is no " + resource + Suggest(asked.Resource, resources)
	case scopes[0] == "":
		return asked, resource + " has no scopes: ask for its bare name"
	case asked.Scope == "":
		return asked, resource + " has scopes: add one of " + list(scopes) + " after a #"
	}
	return asked, resource + " has no scope `" + asked.Scope + "`" + Suggest(asked.Scope, scopes)
}

const namesShown = 8

// Suggest returns the end of a sentence about a name that does not exist. It lists similar names or,
// if there are none, some of the known ones.
func Suggest(name string, known []string) string {
	known = slices.Compact(slices.Sorted(slices.Values(known)))
	var near []string
	name = strings.ToUpper(name) // as NearMiss compares
	for _, other := range known {
		if upper := strings.ToUpper(other); strings.Contains(upper, name) || settings.NearMiss(name, []string{upper}) != "" {
			near = append(near, other)
		}
	}
	switch {
	case near != nil:
		return "; did you mean " + list(near) + "?"
	case known != nil:
		return "; there are " + list(known)
	}
	return ""
}

func list(names []string) string {
	text := "`" + strings.Join(names[:min(len(names), namesShown)], "`, `") + "`"
	if len(names) > namesShown {
		text += " and more"
	}
	return text
}
