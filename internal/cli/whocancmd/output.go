package whocancmd

import (
	"bufio"
	"fmt"
	"maps"
	"slices"

	"github.com/umaauthz/rbac/internal/check/names"
	"github.com/umaauthz/rbac/internal/cli/app"
	"github.com/umaauthz/rbac/internal/realm/eval"
	"github.com/umaauthz/rbac/internal/realm/grants"
)

type report struct {
	names.Pair
	Users    []string          `json:"users"`
	Unknown  map[string]string `json:"unknown"` // the cause, by user
	holdings                   // each of these is enough by itself
	Ways     []way             `json:"ways"`
	// OtherWays also need something that is no role or group. A reader of Ways may not expect that.
	OtherWays []way    `json:"otherWays,omitempty"`
	Notes     []string `json:"notes"`
}

type holdings struct {
	Roles  []string `json:"roles"`
	Groups []string `json:"groups"`
	Others []string `json:"others,omitempty"`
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
		entry := way{split(w.Needs), split(w.Unless)}
		if entry.Others != nil {
			r.OtherWays = append(r.OtherWays, entry)
			continue
		}
		r.Ways = append(r.Ways, entry)
		if len(w.Needs) == 1 {
			alone = append(alone, w.Needs[0])
		}
	}
	r.holdings = split(alone)
	return r
}

func split(all []grants.Holding) holdings {
	out := holdings{Roles: []string{}, Groups: []string{}}
	for _, h := range all {
		switch {
		case h.Trait != eval.Trait{}:
			out.Others = append(out.Others, h.String())
		case h.Group != "":
			out.Groups = append(out.Groups, h.Group)
		default:
			out.Roles = append(out.Roles, h.Role.String())
		}
	}
	return out
}

func printForPeople(a *app.App, pair names.Pair, access *grants.Access) error {
	out := bufio.NewWriter(a.Stdout)
	fmt.Fprintf(out, "Users who can %s (%d):\n", a.Safe(pair.String()), len(access.Users))
	users := access.Users
	if access.Summary != nil {
		users = slices.Concat(access.Summary, []string{"--json lists every name"})
	}
	for _, line := range users {
		fmt.Fprintf(out, "  %s\n", a.Safe(line))
	}
	if len(access.Users) == 0 {
		fmt.Fprintln(out, "  none found")
	}
	if len(access.Unknown) > 0 {
		fmt.Fprintf(out, "\nCannot tell (%d):\n", len(access.Unknown))
	}
	for _, line := range doubtLines(access.Unknown) {
		fmt.Fprintf(out, "  %s\n", a.Safe(line))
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

// doubtLines gives each user a line or, if they are too many, each cause.
func doubtLines(doubts []grants.Doubt) (lines []string) {
	users := map[string][]string{}
	for _, doubt := range doubts {
		users[doubt.Cause] = append(users[doubt.Cause], doubt.User)
		lines = append(lines, doubt.User+": "+doubt.Cause)
	}
	if len(lines) <= grants.MaxLines {
		return lines
	}
	lines = nil
	for _, cause := range slices.Sorted(maps.Keys(users)) {
		lines = append(lines, eval.QuoteFirst(users[cause], 3)+": "+cause)
	}
	return lines
}

func describe(w grants.Way) string {
	text := grants.Join(w.Needs, " and ")
	if len(w.Needs) == 0 {
		text = "no role or group is needed"
	}
	if len(w.Unless) > 0 {
		text += ", unless the user also has " + grants.Join(w.Unless, " or ")
	}
	return text
}
