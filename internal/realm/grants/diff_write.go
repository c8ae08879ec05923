package grants

import (
	"encoding/json"
	"fmt"
	"io"
	"strings"

	"github.com/umaauthz/rbac/internal/base/safetext"
	"github.com/umaauthz/rbac/internal/realm/eval"
)

// MaxMarkdown bounds what WriteMarkdown writes, in bytes. It is under half of what GitHub takes as a
// comment, which leaves room for the caller's own text.
const MaxMarkdown = 30_000

// A Mark says what a line of a diff is about.
type Mark string

// The marks.
const (
	Gain      Mark = "+"
	Loss      Mark = "-"
	Uncertain Mark = "?"
)

// WriteText writes the changes for a terminal. paint may colour a line, or be nil.
func (d *Diff) WriteText(to io.Writer, paint func(mark Mark, line string) string) error {
	if paint == nil {
		paint = func(_ Mark, line string) string { return line }
	}
	out := newWriter(to)
	for _, list := range []struct {
		what  string
		names []string
	}{{"user added", d.UsersAdded}, {"user removed", d.UsersRemoved}, {"pair added", d.PairsAdded}, {"pair removed", d.PairsRemoved}} {
		for _, name := range list.names {
			fmt.Fprintf(out, "%s: %s\n", list.what, safetext.Line(name))
		}
	}
	var gains, losses, moves int
	words := map[eval.Verdict]string{eval.Allow: "allowed", eval.Deny: "denied", eval.Unknown: "cannot tell"}
	list := func(c Changes) {
		for _, name := range c.Names() {
			fmt.Fprintln(out, safetext.Line(name))
			for _, pair := range c.Gained[name] {
				fmt.Fprintln(out, paint(Gain, "  + gains "+safetext.Line(pair)))
			}
			for _, pair := range c.Lost[name] {
				fmt.Fprintln(out, paint(Loss, "  - loses "+safetext.Line(pair)))
			}
			for _, move := range c.Unknown[name] {
				fmt.Fprintln(out, paint(Uncertain, fmt.Sprintf("  ? %s: was %s, now %s", safetext.Line(move.Pair), words[move.From], words[move.To])))
			}
			gains, losses, moves = gains+len(c.Gained[name]), losses+len(c.Lost[name]), moves+len(c.Unknown[name])
		}
	}
	list(d.Changes)
	if d.Holders != nil {
		fmt.Fprintln(out, "A file holds no users, so each role and group is compared, for someone who has nothing else.")
		list(*d.Holders)
	}
	switch {
	case d.Changed:
		fmt.Fprintf(out, "%d gained, %d lost, %d to or from cannot tell.\n", gains, losses, moves)
	case d.Inconclusive:
		fmt.Fprintln(out, "Cannot tell: the files differ, though not for any single role or group. Compare exports with users (kc.sh export).")
	case d.Holders != nil:
		fmt.Fprintln(out, "The rules are the same in both files. Who holds each role and group was not compared.")
	default:
		fmt.Fprintln(out, "No change.")
	}
	if d.StillUnknown > 0 {
		fmt.Fprintf(out, "Cannot tell %d of the answers in either file, so a change in those would not show.\n", d.StillUnknown)
	}
	return out.Flush()
}

// WriteMarkdown writes the changes for a comment on a pull request, without a heading, in at most
// MaxMarkdown bytes.
func (d *Diff) WriteMarkdown(to io.Writer) error {
	var text strings.Builder
	if err := d.WriteText(&text, nil); err != nil {
		return err
	}
	const cut = "- The rest is left out. `--json` lists all of it.\n"
	out, room := newWriter(to), MaxMarkdown-len(cut)
	for line := range strings.Lines(text.String()) {
		line = "- " + safetext.Code(strings.TrimSpace(line)) + "\n"
		if room -= len(line); room < 0 {
			out.put(cut)
			break
		}
		out.put(line)
	}
	return out.Flush()
}

// WriteJSON writes every change as one JSON object. It adds no line break, so the object can be a
// value in the caller's own.
func (d *Diff) WriteJSON(to io.Writer) error {
	raw, err := json.Marshal(d)
	if err != nil {
		return err
	}
	_, err = to.Write(safetext.JSON(raw))
	return err
}
