package whocancmd

import (
	"bufio"
	"fmt"
	"strings"

	"github.com/umaauthz/rbac/internal/check/names"
	"github.com/umaauthz/rbac/internal/cli/app"
	"github.com/umaauthz/rbac/internal/realm/grants"
)

type report struct {
	names.Pair
	Users    []string          `json:"users"`
	Unknown  map[string]string `json:"unknown"` // the cause, by user
	holdings                   // each of these is enough by itself
	Ways     []way             `json:"ways"`
	Notes    []string          `json:"notes"`
}

type holdings struct {
	Roles  []string `json:"roles"`
	Groups []string `json:"groups"`
}

type way struct {
	holdings
	Unless holdings `json:"unless"`
}

func toJSON(pair names.Pair, access *grants.Access) report {
	r := report{Pair: pair, Users: access.Users, Unknown: map[string]string{}, Ways: []way{}, Notes: access.Notes}
	for _, doubt := range access.Unknown {
		r.Unknown[doubt.User] = doubt.Cause
	}
	var alone []grants.Holding
	for _, w := range access.Ways {
		r.Ways = append(r.Ways, way{split(w.Needs), split(w.Unless)})
		if len(w.Needs) == 1 {
			alone = append(alone, w.Needs[0])
		}
	}
	r.holdings = split(alone)
	return r
}

func split(all []grants.Holding) holdings {
	out := holdings{[]string{}, []string{}}
	for _, h := range all {
		if h.Group != "" {
			out.Groups = append(out.Groups, h.Group)
		} else {
			out.Roles = append(out.Roles, h.Role.String())
		}
	}
	return out
}

func printForPeople(a *app.App, pair names.Pair, access *grants.Access) error {
	out := bufio.NewWriter(a.Stdout)
	fmt.Fprintf(out, "Users who can %s (%d):\n", a.Safe(pair.String()), len(access.Users))
	for _, user := range access.Users {
		fmt.Fprintf(out, "  %s\n", a.Safe(user))
	}
	if len(access.Users) == 0 {
		fmt.Fprintln(out, "  none found")
	}
	if len(access.Unknown) > 0 {
		fmt.Fprintf(out, "\nCannot tell (%d):\n", len(access.Unknown))
	}
	for _, doubt := range access.Unknown {
		fmt.Fprintf(out, "  %s: %s\n", a.Safe(doubt.User), a.Safe(doubt.Cause))
	}
	fmt.Fprintln(out, "\nRoles and groups that grant it (each line is enough for a user who has nothing else):")
	for _, w := range access.Ways {
		fmt.Fprintf(out, "  %s\n", a.Safe(describe(w)))
	}
	if len(access.Ways) == 0 {
		fmt.Fprintln(out, "  none found; rbacctl realm explain shows what else counts")
	}
	if len(access.Notes) > 0 {
		fmt.Fprintln(out)
	}
	for _, note := range access.Notes {
		fmt.Fprintf(out, "Note: %s\n", a.Safe(note))
	}
	return out.Flush()
}

func describe(w grants.Way) string {
	text := join(w.Needs, " and ")
	if len(w.Needs) == 0 {
		text = "no role or group is needed"
	}
	if len(w.Unless) > 0 {
		text += ", unless the user also has " + join(w.Unless, " or ")
	}
	return text
}

func join(all []grants.Holding, word string) string {
	names := make([]string, len(all))
	for i, h := range all {
		names[i] = h.String()
	}
	return strings.Join(names, word)
}
