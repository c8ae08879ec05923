package grants

import (
	"fmt"
	"io"
	"strings"

	"github.com/umaauthz/rbac/internal/base/safetext"
	"github.com/umaauthz/rbac/internal/realm/eval"
)

// MaxMarkdown bounds what WriteMarkdown writes, in bytes. It is under half of what GitHub takes as a
// comment, which leaves room for the caller's own text.
const MaxMarkdown = 30_000

// A line is a line of a diff. One with a mark belongs to the last line without one.
type line struct {
	mark Mark
	text string
}

func plain(format string, args ...any) line { return line{text: fmt.Sprintf(format, args...)} }

func (l line) String() string {
	if l.mark == "" {
		return safetext.Line(l.text)
	}
	return string(l.mark) + " " + safetext.Line(l.text)
}

// WriteText writes the changes for a terminal, and sums them up if they are over MaxLines. paint may
// colour a line, or be nil.
func (d *Diff) WriteText(to io.Writer, paint func(mark Mark, line string) string) error {
	out := newWriter(to)
	for _, l := range append(d.body(d.lines() > MaxLines), d.ending()...) {
		switch {
		case l.mark == "":
			out.put(l.String(), "\n")
		case paint == nil:
			out.put("  ", l.String(), "\n")
		default:
			out.put(paint(l.mark, "  "+l.String()), "\n")
		}
	}
	return out.Flush()
}

// WriteMarkdown writes the changes for a comment on a pull request, without a heading, in at most
// MaxMarkdown bytes. The totals are never left out.
func (d *Diff) WriteMarkdown(to io.Writer) error {
	const cut = "- The rest is left out. `--json` lists all of it.\n"
	ending := markdown(d.ending())
	room := MaxMarkdown - len(ending)
	body := markdown(d.body(d.lines() > MaxLines))
	if len(body) > room && d.lines() <= MaxLines {
		body = markdown(d.body(true))
	}
	if len(body) > room {
		body = body[:strings.LastIndexByte(body[:room-len(cut)], '\n')+1] + cut
	}
	_, err := io.WriteString(to, body+ending)
	return err
}

func markdown(lines []line) string {
	var text strings.Builder
	for _, l := range lines {
		if l.mark != "" {
			text.WriteString("  ")
		}
		text.WriteString("- " + safetext.Code(l.String()) + "\n")
	}
	return text.String()
}

func (d *Diff) body(summed bool) (lines []line) {
	list := func(one, many string, names []string) {
		if summed && len(names) > maxNamed {
			lines = append(lines, plain("%d %s: %s", len(names), many, eval.QuoteFirst(names, maxNamed)))
			return
		}
		for _, name := range names {
			lines = append(lines, plain("%s: %s", one, name))
		}
	}
	if summed {
		lines = append(lines, plain("The changes are summed up. --json lists each one."))
	}
	list("user added", "users added", d.usersAdded)
	list("user removed", "users removed", d.usersRemoved)
	list("pair added", "pairs added", d.pairsAdded)
	list("pair removed", "pairs removed", d.pairsRemoved)
	if summed {
		lines = append(lines, d.users.byCircle()...)
	} else {
		lines = append(lines, d.users.byName(false)...)
	}
	switch {
	case d.holders == nil:
		return lines
	case d.rulesOnly:
		lines = append(lines, plain("A file holds only authorization settings, so what the policies name is compared, for someone who has nothing else."))
	default:
		lines = append(lines, plain("A file holds no users, so each role and group is compared, for someone who has nothing else."))
	}
	lines = append(lines, d.holders.byName(summed)...)
	summed = summed || len(d.unexplained) > MaxLines
	list("rules changed in another way", "pairs have rules that changed in another way", d.unexplained)
	return lines
}

func (d *Diff) ending() []line {
	var verdict line
	switch gains, losses, moves := d.totals(); {
	case d.Changed:
		verdict = plain("%d gained, %d lost, %d to or from cannot tell.", gains, losses, moves)
	case d.Inconclusive:
		verdict = plain("Cannot tell: the files differ, though not for any single role or group. Compare exports with users (kc.sh export).")
	case d.holders != nil:
		verdict = plain("The rules are the same in both files. Who holds each role and group was not compared.")
	default:
		verdict = plain("No change.")
	}
	if d.stillUnknown == 0 {
		return []line{verdict}
	}
	return []line{verdict, plain("Cannot tell %d of the answers in either file, so a change in those would not show.", d.stillUnknown)}
}

// byName lists the changes of each user or holder: each on a line or, if summed, each kind on a line.
func (c *changes) byName(summed bool) (lines []line) {
	for i, name := range c.names {
		var own []line
		for _, mark := range marks {
			list := c.of(c.cohortOf[i], mark)
			if summed && len(list) > 1 {
				pairs := make([]int, len(list))
				for i := range list {
					pairs[i] = list[i].pair
				}
				own = append(own, line{mark, verbs[mark].one + " " + c.somePairs(pairs)})
				continue
			}
			for _, change := range list {
				own = append(own, line{mark, change.move.describe(c.pairs[change.pair])})
			}
		}
		if own != nil {
			lines = append(append(lines, line{text: name}), own...)
		}
	}
	return lines
}

func (m move) describe(pair string) string {
	if m.mark() != Uncertain {
		return verbs[m.mark()].one + " " + pair
	}
	words := [...]string{eval.Allow: "allowed", eval.Deny: "denied", eval.Unknown: "cannot tell"}
	return fmt.Sprintf("%s: was %s, now %s", pair, words[m.from], words[m.to])
}
