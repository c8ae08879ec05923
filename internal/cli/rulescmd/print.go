package rulescmd

import (
	"bufio"
	"encoding/json"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/umaauthz/rbac/internal/base/safetext"
	"github.com/umaauthz/rbac/internal/cli/app"
	"github.com/umaauthz/rbac/internal/realm/change"
	"github.com/umaauthz/rbac/internal/realm/eval"
	"github.com/umaauthz/rbac/internal/realm/export"
	"github.com/umaauthz/rbac/internal/realm/grants"
)

const (
	// shownUnlisted is how many of the things that stay are named, outside JSON.
	shownUnlisted = 10
	// maxMarkdownSteps, in bytes, leaves room for grants.MaxMarkdown in a comment on GitHub.
	maxMarkdownSteps = 25_000
)

// Painter returns the colours of a change's lines on standard output.
func Painter(a *app.App) func(grants.Mark, string) string {
	colors := map[grants.Mark]app.Color{grants.Gain: app.Green, grants.Loss: app.Red, grants.Uncertain: app.Yellow}
	return func(mark grants.Mark, line string) string { return a.Paint(colors[mark], line) }
}

var (
	signs = map[change.Action]string{change.Add: "+", change.Update: "~", change.Remove: "-"}
	marks = map[change.Action]grants.Mark{change.Add: grants.Gain, change.Update: grants.Uncertain, change.Remove: grants.Loss}
)

// writeText writes the plan for a terminal. paint may be nil.
func (p *proposal) writeText(to io.Writer, paint func(grants.Mark, string) string) error {
	out := bufio.NewWriter(to)
	line := func(text string) { _, _ = fmt.Fprintln(out, text) }
	line(fmt.Sprintf("Plan for the client %s of the realm %s", safetext.Line(eval.Quote(p.client)), safetext.Line(eval.Quote(p.realm.Name))))
	for _, step := range p.Steps {
		lines := stepLines(step)
		if paint != nil {
			lines[0] = paint(marks[step.Action], lines[0])
		}
		line(strings.Join(lines, "\n"))
	}
	if names := p.unlistedNames(safetext.Line); names != "" {
		line(p.whyUnlistedStay() + " " + names)
	}
	if p.access != nil {
		line("\nAccess")
		if err := p.access.WriteText(out, paint); err != nil {
			return err
		}
		line("")
	}
	for _, warning := range p.warnings {
		line("Warning: " + safetext.Line(warning) + "\n")
	}
	line(p.summary())
	return out.Flush()
}

// text is the plan as a person saw it.
func (p *proposal) text() string {
	var out strings.Builder
	_ = p.writeText(&out, nil) // a Builder takes everything
	return out.String()
}

func (p *proposal) writeMarkdown(to io.Writer) error {
	out := bufio.NewWriter(to)
	block := func(format string, args ...any) { _, _ = fmt.Fprintf(out, format+"\n\n", args...) }
	block("### Plan for the client %s of the realm %s", safetext.Code(p.client), safetext.Code(p.realm.Name))
	block("%s", p.summary())
	if p.unsafe != nil {
		block("**Refused:** %s", safetext.Code(p.unsafe.Error()))
	}
	for _, warning := range p.warnings {
		block("**Warning:** %s", safetext.Code(warning))
	}
	if p.access != nil {
		block("#### Access")
		if err := p.access.WriteMarkdown(out); err != nil {
			return err
		}
		block("\n#### Rules\n\n```diff\n%s```", p.stepsWithin(maxMarkdownSteps))
	}
	if names := p.unlistedNames(safetext.Code); names != "" {
		block("%s %s", p.whyUnlistedStay(), names)
	}
	return out.Flush()
}

// stepsWithin lists as many steps as fit. No name can close the fenced block around them, since each
// line starts with a sign, or is indented by four spaces.
func (p *proposal) stepsWithin(room int) string {
	var out strings.Builder
	for i, step := range p.Steps {
		text := strings.Join(stepLines(step), "\n") + "\n"
		if out.Len()+len(text) > room {
			return out.String() + fmt.Sprintf("# and %d more, which --json lists\n", len(p.Steps)-i)
		}
		out.WriteString(text)
	}
	return out.String()
}

// stepLines returns a step's title, and then the fields that it sets.
func stepLines(step change.Step) []string {
	lines := []string{signs[step.Action] + " " + safetext.Line(step.String())}
	before, after := export.FieldsOf(step.Before), export.FieldsOf(step.After)
	if step.Action == change.Add {
		for _, field := range after.Given()[1:] { // the first is the name
			lines = append(lines, fmt.Sprintf("    %s: %s", field.Key, export.Flow(field.Value)))
		}
	}
	if step.Action != change.Update {
		return lines
	}
	var keys []string // a policy that changes its type changes its fields too
	for _, field := range slices.Concat(after, before) {
		if !slices.Contains(keys, field.Key) {
			keys = append(keys, field.Key)
		}
	}
	for _, key := range keys {
		if was, now := valueOf(before, key), valueOf(after, key); was != now {
			lines = append(lines, fmt.Sprintf("    %s: %s -> %s", key, was, now))
		}
	}
	return lines
}

func valueOf(fields export.Fields, key string) string {
	i := slices.IndexFunc(fields, func(f export.Field) bool { return f.Key == key })
	if i < 0 || fields[i].IsDefault && fields[i].Value == "" {
		return "(none)"
	}
	return export.Flow(fields[i].Value)
}

func (p *proposal) whyUnlistedStay() string {
	if p.prune {
		return "These are not in the file, and stay because users own or may share them, or what they protect:"
	}
	return "These are not in the file, and stay unless you add --prune:"
}

func (p *proposal) unlistedNames(safe func(string) string) string {
	steps := p.unlisted()
	var names []string
	for _, step := range steps[:min(len(steps), shownUnlisted)] {
		names = append(names, fmt.Sprintf("%s %s", step.Kind, safe(step.Name)))
	}
	if len(steps) > shownUnlisted {
		names = append(names, fmt.Sprintf("and %d more", len(steps)-shownUnlisted))
	}
	return strings.Join(names, ", ")
}

func (p *proposal) summary() string {
	if len(p.Steps) == 0 {
		return "No change."
	}
	count := map[change.Action]int{}
	for _, step := range p.Steps {
		count[step.Action]++
	}
	return fmt.Sprintf("%d to add, %d to change, %d to remove. The plan's id is %s.", count[change.Add], count[change.Update], count[change.Remove], p.id)
}

type jsonStep struct {
	Action change.Action `json:"action,omitempty"`
	Kind   change.Kind   `json:"kind"`
	Name   string        `json:"name"`
	Before export.Fields `json:"before,omitempty"`
	After  export.Fields `json:"after,omitempty"`
}

// writeJSON streams the changes of access, which can be far larger than the rest. result may be nil.
func (p *proposal) writeJSON(to io.Writer, result *outcome) error {
	head := struct {
		ID       string     `json:"id"`
		Realm    string     `json:"realm"`
		Client   string     `json:"client"`
		Changed  bool       `json:"changed"`
		Refused  string     `json:"refused,omitempty"`
		Warnings []string   `json:"warnings"`
		Steps    []jsonStep `json:"steps"`
		Kept     []jsonStep `json:"kept"`
		*outcome
	}{ID: p.id, Realm: p.realm.Name, Client: p.client, Changed: len(p.Steps) > 0, Warnings: p.warnings, Steps: []jsonStep{}, Kept: []jsonStep{}, outcome: result}
	if p.unsafe != nil {
		head.Refused = p.unsafe.Error()
	}
	for _, step := range p.Steps {
		head.Steps = append(head.Steps, jsonStep{step.Action, step.Kind, step.Name, export.FieldsOf(step.Before), export.FieldsOf(step.After)})
	}
	for _, step := range p.unlisted() {
		head.Kept = append(head.Kept, jsonStep{Kind: step.Kind, Name: step.Name})
	}
	text, err := json.Marshal(head)
	if err != nil {
		return err
	}
	out := bufio.NewWriter(to)
	_, _ = fmt.Fprintf(out, `%s,"access":`, safetext.JSON(text[:len(text)-1]))
	if p.access == nil {
		_, _ = out.WriteString("null")
	} else if err := p.access.WriteJSON(out); err != nil {
		return err
	}
	_, _ = out.WriteString("}\n")
	return out.Flush()
}
