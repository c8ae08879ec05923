package matrixcmd

import (
	"bufio"
	"cmp"
	"fmt"
	"io"
	"strings"

	"github.com/umaauthz/rbac/internal/cli/app"
)

// maxListed is how many row ids are printed for one cause. --json lists them all.
const maxListed = 5

// A group holds the results that could not be judged for the same reason.
type group struct {
	outcome outcome
	cause   string
	rows    []string
	cells   int
}

func (r *report) print(a *app.App) error {
	out := bufio.NewWriter(a.Stdout)
	for _, s := range r.Targets {
		for _, g := range r.printFailures(a, out, s.Target) {
			g.print(a, out, s.Target)
		}
	}
	for _, s := range r.Targets {
		s.print(a, out, r.Against != "")
	}
	return out.Flush()
}

// printFailures prints each wrong answer, and returns the rest of what did not pass, by cause.
func (r *report) printFailures(a *app.App, out io.Writer, target string) (groups []*group) {
	byCause := map[[2]string]*group{}
	var last result
	for _, result := range r.Results {
		switch {
		case result.Target != target, result.Outcome == passed:
		case result.Outcome == failed && result.Got != "":
			if result.ID != last.ID {
				fmt.Fprintf(out, "%s %s: %s\n", a.Paint(app.Red, "FAIL"), target, a.Safe(result.ID+": "+result.Asked))
				last.Detail = ""
			}
			line := fmt.Sprintf("%s (line %d): %s", result.Persona, result.Line, r.contrast(result))
			fmt.Fprintf(out, "  %s\n", a.Safe(line))
			if result.Detail != "" && result.Detail != last.Detail {
				fmt.Fprintf(out, "    %s\n", a.Paint(app.Dim, result.Detail))
			}
			last = result
		default:
			key := [2]string{string(result.Outcome), result.Detail}
			if byCause[key] == nil {
				byCause[key] = &group{outcome: result.Outcome, cause: cmp.Or(result.Detail, result.Got)}
				groups = append(groups, byCause[key])
			}
			byCause[key].add(result.ID)
		}
	}
	return groups
}

func (g *group) add(row string) {
	g.cells++
	if len(g.rows) == 0 || g.rows[len(g.rows)-1] != row {
		g.rows = append(g.rows, row)
	}
}

func (g *group) print(a *app.App, out io.Writer, target string) {
	label := map[outcome]string{failed: "FAIL", noAnswer: "NO ANSWER", skipped: "SKIPPED", pending: "PENDING"}[g.outcome]
	color := app.Yellow
	if g.outcome == failed || g.outcome == noAnswer {
		color = app.Red
	}
	rows := strings.Join(g.rows[:min(len(g.rows), maxListed)], ", ")
	if more := len(g.rows) - maxListed; more > 0 {
		rows += fmt.Sprintf(" and %d more", more)
	}
	fmt.Fprintf(out, "%s %s: %s\n  %s in %s: %s\n", a.Paint(color, label), target, a.Safe(g.cause),
		app.Plural(g.cells, "check"), app.Plural(len(g.rows), "row"), a.Safe(rows))
}

func (s summary) print(a *app.App, out io.Writer, compared bool) {
	text := fmt.Sprintf("%d passed, %d failed", s.Passed, s.Failed)
	if compared {
		text = fmt.Sprintf("%d agreed, %d differed", s.Passed, s.Failed)
	}
	if s.NoAnswer > 0 {
		text += fmt.Sprintf(", %d without an answer", s.NoAnswer)
	}
	text += fmt.Sprintf(", %d skipped, %d pending (%s)", s.Skipped, s.Pending, app.Plural(s.Requests, "request"))
	if s.checkedNothing() {
		text += "; nothing was checked, so the run fails"
	}
	color := app.Green
	if s.Passed == 0 || s.Failed+s.NoAnswer > 0 {
		color = app.Red
	}
	fmt.Fprintf(out, "%s: %s\n", s.Target, a.Paint(color, text))
}
