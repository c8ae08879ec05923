package checkcmd

import (
	"cmp"
	"fmt"
	"io"
	"strings"

	"github.com/umaauthz/rbac/internal/base/safetext"
	"github.com/umaauthz/rbac/internal/cli/app"
	"github.com/umaauthz/rbac/internal/keycloak/claims"
	"github.com/umaauthz/rbac/umaauthz"
)

// decisionJSON is the output of --json. It stays the same when Decision gains a field.
type decisionJSON struct {
	Allowed bool            `json:"allowed"`
	Reason  umaauthz.Reason `json:"reason"`
	Source  umaauthz.Source `json:"source"`
	Detail  string          `json:"detail"`
}

func toJSON(d umaauthz.Decision) decisionJSON {
	return decisionJSON{Allowed: d.Allowed, Reason: d.Reason, Source: d.Source, Detail: d.Detail}
}

func printForPeople(a *app.App, pair umaauthz.Pair, req umaauthz.Request, d umaauthz.Decision) error {
	req.Resource, req.Scope = pair.Resource, pair.Scope
	var out strings.Builder
	fmt.Fprintf(&out, "%s %s\n", verdict(a, d), pairText(a, pair))
	writeRow(a, &out, "reason", reason(d))
	writeRow(a, &out, "who", who(req, d))
	writeRow(a, &out, "detail", d.Detail)
	writeRow(a, &out, "next", nextStep(a, req, d))
	_, err := io.WriteString(a.Stdout, out.String())
	return err
}

// pairText shows the pair as it was typed. Unlike Pair.String, it keeps the "#" before an empty scope.
func pairText(a *app.App, pair umaauthz.Pair) string {
	if pair.Scope == umaauthz.NoScope {
		return short(a.Safe(pair.Resource))
	}
	return short(a.Safe(pair.Resource + "#" + pair.Scope))
}

func writeRow(a *app.App, out io.Writer, label, text string) {
	if text != "" {
		fmt.Fprintf(out, "  %-7s %s\n", label+":", a.Safe(text))
	}
}

func reason(d umaauthz.Decision) string { return fmt.Sprintf("%s (source: %s)", d.Reason, d.Source) }

func verdict(a *app.App, d umaauthz.Decision) string {
	switch {
	case d.Allowed:
		return a.Paint(app.Green, "ALLOWED")
	case d.Reason == umaauthz.ReasonPDPUnavailable:
		return a.Paint(app.Yellow, "DENIED (no answer)")
	}
	return a.Paint(app.Red, "DENIED")
}

// who describes the caller. Any warning comes first, so that a long claim cannot push it out of
// sight.
func who(req umaauthz.Request, d umaauthz.Decision) string {
	const nobody = "unknown: the token names nobody"
	if req.Claims != nil {
		given := claims.Set(req.Claims)
		return "as the claims file says, " + cmp.Or(person(given.Email(), given.String("sub")), "nobody")
	}
	if d.Caller.Known {
		return cmp.Or(person(d.Caller.Email, d.Caller.Subject), nobody)
	}
	c, err := claims.Unverified(req.Token)
	if err != nil {
		return "unknown: the token is not a readable JWT"
	}
	if claimed := person(c.Email(), c.String("sub")); claimed != "" {
		return "unverified, the token says " + claimed
	}
	return nobody
}

func person(name, subject string) string {
	if name == "" || subject == "" {
		return short(name + subject)
	}
	return short(name) + " (sub " + short(subject) + ")"
}

func short(text string) string {
	const limit = 200
	if len(text) <= limit {
		return text
	}
	return safetext.Cut(text, limit) + "..."
}
