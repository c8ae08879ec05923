package checkcmd

import (
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/umaauthz/rbac/internal/cli/app"
	"github.com/umaauthz/rbac/umaauthz"
)

type pairJSON struct {
	Resource string `json:"resource"`
	Scope    string `json:"scope"`
	decisionJSON
}

func toJSONList(pairs []umaauthz.Pair, decisions []umaauthz.Decision) []pairJSON {
	list := make([]pairJSON, len(pairs))
	for i, pair := range pairs {
		if pair.Scope == umaauthz.NoScope {
			pair.Scope = ""
		}
		list[i] = pairJSON{pair.Resource, pair.Scope, toJSON(decisions[i])}
	}
	return list
}

// printListForPeople prints every decision, and then the caller and each distinct next step once.
func printListForPeople(a *app.App, pairs []umaauthz.Pair, req umaauthz.Request, decisions []umaauthz.Decision) error {
	var out strings.Builder
	var steps []string
	allowed, witness := 0, decisions[0]
	for i, d := range decisions {
		fmt.Fprintf(&out, "%s %s  %s\n", verdict(a, d), pairText(a, pairs[i]), a.Paint(app.Dim, reason(d)))
		writeRow(a, &out, "detail", d.Detail)
		if d.Allowed {
			allowed++
		}
		if d.Caller.Known {
			witness = d
		}
		req.Resource, req.Scope = pairs[i].Resource, pairs[i].Scope
		if step := nextStep(a, req, d); !slices.Contains(steps, step) {
			steps = append(steps, step)
		}
	}
	fmt.Fprintf(&out, "%d of %d allowed\n", allowed, len(decisions))
	writeRow(a, &out, "who", who(req, witness))
	for _, step := range steps {
		writeRow(a, &out, "next", step)
	}
	_, err := io.WriteString(a.Stdout, out.String())
	return err
}
