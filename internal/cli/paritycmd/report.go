package paritycmd

import (
	"fmt"
	"io"
	"strings"
	"text/tabwriter"

	"github.com/umaauthz/rbac/internal/base/safetext"
	"github.com/umaauthz/rbac/internal/cli/app"
	"github.com/umaauthz/rbac/internal/cli/parity"
)

// The report for people stays short; --json has every case.
const (
	shownGroups = 25
	shownCases  = 3
	shownText   = 120
)

func printForPeople(a *app.App, opts *options, target *target, report *parity.Report) error {
	var out strings.Builder
	where := "your Keycloak"
	if target.standIn {
		where = "the stand-in Keycloak"
	}
	fmt.Fprintf(&out, "%s on %s. Go is compared with what the cases expect, and each runner with Go.\n\n", app.Plural(report.Cases, "case"), where)
	printTable(&out, report)
	for _, h := range report.Helpers {
		printHelper(&out, a, report, h)
	}
	for _, pair := range report.Between() {
		printPair(&out, a, pair, report.Cases)
	}
	if len(report.Stale) > 0 {
		out.WriteString("\n")
	}
	for _, s := range report.Stale {
		fmt.Fprintf(&out, "%s: %s\n", a.Safe(opts.known), a.Safe(describeStale(s)))
	}
	fmt.Fprintf(&out, "\n%s\n", conclusion(a, report))
	_, err := io.WriteString(a.Stdout, out.String())
	return err
}

func printTable(out io.Writer, report *parity.Report) {
	table := tabwriter.NewWriter(out, 0, 0, 3, ' ', 0)
	fmt.Fprint(table, "invariant")
	for _, h := range report.Helpers {
		fmt.Fprint(table, "\t", h.Name)
	}
	for _, invariant := range parity.Invariants() {
		fmt.Fprint(table, "\n", invariant)
		for _, h := range report.Helpers {
			fmt.Fprint(table, "\t", cell(h, invariant))
		}
	}
	fmt.Fprintln(table)
	_ = table.Flush()
}

func cell(h *parity.Helper, invariant parity.Invariant) string {
	compared := h.Compared[invariant]
	fresh, known := h.Differing(invariant)
	switch {
	case h.Failure != nil:
		return "FAILED"
	case fresh > 0:
		return fmt.Sprintf("%d of %d DIFFER", fresh, compared)
	case invariant == parity.Audit && len(h.Constants()) > 0:
		return app.Plural(len(h.Constants()), "field") + " always DIFFERENT"
	case known > 0:
		return fmt.Sprintf("%d same, %d known", compared-known, known)
	case compared == 0 && h.Name == parity.Go:
		return "the reference"
	case compared == 0:
		return "not compared"
	}
	return fmt.Sprintf("%d same", compared)
}

func printHelper(out io.Writer, a *app.App, report *parity.Report, h *parity.Helper) {
	var lines []string
	if f := h.Failure; f != nil {
		lines = append(lines, a.Paint(app.Red, "failed")+" "+a.Safe(describeFailure(f)))
		for _, line := range f.Stderr {
			lines = append(lines, "  stderr: "+a.Safe(line))
		}
	}
	shown := 0
	for _, g := range h.Groups() {
		if g.Known != "" {
			continue
		}
		if shown++; shown <= shownGroups {
			lines = append(lines,
				fmt.Sprintf("%s, %s: want %s; got %s", a.Paint(app.Red, string(g.Invariant)), g.Field, short(a, g.Want), short(a, g.Got)),
				"  in "+listCases(a, g.Cases))
			if g.Detail != "" {
				lines = append(lines, "  it says: "+a.Safe(g.Detail))
			}
		}
	}
	if shown > shownGroups {
		lines = append(lines, fmt.Sprintf("and %s; --json lists them all", app.Plural(shown-shownGroups, "more kind")))
	}
	if shown > 0 {
		for _, line := range h.Stderr {
			lines = append(lines, "stderr: "+a.Safe(line))
		}
	}
	if h.Unconfirmed != nil {
		lines = append(lines, a.Paint(app.Yellow, "warning")+": "+describeUnconfirmed(h.Unconfirmed), "  no confirmation in "+listCases(a, h.Unconfirmed.Cases))
		if wrong := h.Unconfirmed.WrongAllows; len(wrong) > 0 {
			lines = append(lines, "  wrong allow in "+listCases(a, wrong))
		}
		lines = append(lines, "  "+howToConfirm)
	}
	if h.AtOnce {
		lines = append(lines, "answers only at the end of its input, which took one --runner-timeout to find out; to avoid that wait, answer and flush each line as it arrives")
	}
	if missing := report.NotCompared(h); len(missing) > 0 {
		lines = append(lines, "not compared: "+strings.Join(missing, ", "))
	}
	if len(lines) > 0 {
		fmt.Fprintf(out, "\n%s\n  %s\n", h.Name, strings.Join(lines, "\n  "))
	}
}

func printPair(out io.Writer, a *app.App, pair parity.RunnerPair, cases int) {
	differing := 0
	for _, d := range pair.Differences {
		differing += len(d.Cases)
	}
	first, second := pair.Runners[0], pair.Runners[1]
	if differing == 0 {
		fmt.Fprintf(out, "\n%s and %s answer alike\n", first, second)
		return
	}
	fmt.Fprintf(out, "\n%s and %s answer differently in %d of %s\n", first, second, differing, app.Plural(cases, "case"))
	for _, d := range pair.Differences[:min(len(pair.Differences), shownGroups)] {
		fmt.Fprintf(out, "  %s: %s %s; %s %s\n    in %s\n", d.Field, first, short(a, d.Got[0]), second, short(a, d.Got[1]), listCases(a, d.Cases))
	}
	if more := len(pair.Differences) - shownGroups; more > 0 {
		fmt.Fprintf(out, "  and %s; --json lists them all\n", app.Plural(more, "more kind"))
	}
}

func short(a *app.App, text string) string {
	if text = a.Safe(text); len(text) > shownText {
		return safetext.Cut(text, shownText) + "..."
	}
	return text
}

func listCases(a *app.App, ids []string) string {
	if ids[0] == parity.Always {
		return "every event"
	}
	var shown []string
	for _, id := range ids[:min(len(ids), shownCases)] {
		shown = append(shown, short(a, id))
	}
	if len(ids) > shownCases {
		return fmt.Sprintf("%s and %d more", strings.Join(shown, ", "), len(ids)-shownCases)
	}
	return strings.Join(shown, ", ")
}

func describeFailure(f *parity.Failure) string {
	if f.Case != "" {
		return fmt.Sprintf("at %s: the runner %s", f.Case, f.Problem)
	}
	return fmt.Sprintf("in scenario %s: the runner %s", f.Scenario, f.Problem)
}

const howToConfirm = "after a true, repeat the request with response_mode=permissions, and allow only if the scope is listed; this warning does not fail the run"

func describeUnconfirmed(u *parity.Unconfirmed) string {
	if len(u.WrongAllows) > 0 {
		return "does not confirm its allows, and so allowed " + app.Plural(len(u.WrongAllows), "case") + " that Go denies"
	}
	return "does not confirm its allows, so on an owned or shared resource it may allow a scope that was not granted"
}

func describeStale(s parity.Stale) string {
	return fmt.Sprintf("line %d is stale: %s does not differ in %s, %s in %s; remove that case from the entry", s.Line, s.Runner, s.Invariant, s.Field, s.Case)
}

const nothingCompared = `nothing was compared; add a --runner and a case that reaches Keycloak, or give the cases an "expect"`

func conclusion(a *app.App, report *parity.Report) string {
	var findings, excepted []string
	known := 0
	for _, h := range report.Helpers {
		differing := map[string]bool{}
		for _, d := range h.Differences {
			if d.Known != "" {
				known++
			} else if d.Case != parity.Always {
				differing[d.Case] = true
			}
		}
		if h.Failure != nil {
			findings = append(findings, h.Name+" failed, and was asked no more")
		} else if len(differing) > 0 {
			findings = append(findings, fmt.Sprintf("%s differs in %d of %s", h.Name, len(differing), app.Plural(report.Cases, "case")))
		}
		if h.Unconfirmed != nil {
			excepted = append(excepted, "that "+h.Name+" does not confirm its allows")
		}
		if fields := h.Constants(); len(fields) > 0 {
			findings = append(findings, fmt.Sprintf("every audit event of %s differs in %s", h.Name, short(a, strings.Join(fields, ", "))))
		}
	}
	if len(report.Stale) > 0 {
		findings = append(findings, app.Plural(len(report.Stale), "stale known difference"))
	}
	if known > 0 {
		excepted = append([]string{app.Plural(known, "known difference")}, excepted...)
	}
	switch {
	case len(findings) > 0:
		return a.Paint(app.Red, "FAIL") + ": " + strings.Join(findings, "; ")
	case !report.Passed():
		return a.Paint(app.Red, "FAIL") + ": " + nothingCompared
	case len(report.Helpers) == 1:
		return a.Paint(app.Green, "PASS") + ": Go answers as the cases expect; add a --runner to compare another helper"
	case len(excepted) > 0:
		return a.Paint(app.Green, "PASS") + ": nothing differs except " + strings.Join(excepted, ", and ")
	}
	return a.Paint(app.Green, "PASS") + ": nothing differs"
}
