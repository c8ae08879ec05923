package grants

import (
	"bufio"
	"encoding/csv"
	"encoding/json"
	"fmt"
	"io"
	"slices"
	"unicode/utf8"

	"github.com/umaauthz/rbac/internal/base/safetext"
	"github.com/umaauthz/rbac/internal/check/names"
	"github.com/umaauthz/rbac/internal/realm/eval"
)

// A bufio.Writer keeps its first error for Flush, so the writes below go unchecked.
type writer struct{ *bufio.Writer }

func newWriter(w io.Writer) writer { return writer{bufio.NewWriterSize(w, 64<<10)} }

func (w writer) put(texts ...string) {
	for _, text := range texts {
		_, _ = w.WriteString(text)
	}
}

// WriteJSON writes {"allowed": {USER: [PAIR, ...]}, "unknown": {...}}. Every user is listed under
// "allowed". Only users with an Unknown verdict are listed under "unknown".
func (t *Table) WriteJSON(to io.Writer) error {
	w := newWriter(to)
	pairs := make([]string, len(t.Pairs))
	for i, pair := range t.Pairs {
		pairs[i] = jsonString(pair.String())
	}
	w.put(`{"allowed":{`)
	t.putLists(w, pairs, eval.Allow)
	w.put(`},"unknown":{`)
	t.putLists(w, pairs, eval.Unknown)
	w.put("}}\n")
	return w.Flush()
}

func (t *Table) putLists(w writer, pairs []string, verdict eval.Verdict) {
	beforeUser := ""
	for u, name := range t.Users {
		if verdict != eval.Allow && !slices.Contains(t.Row(u), verdict) {
			continue
		}
		w.put(beforeUser, jsonString(name), ":[")
		beforePair := ""
		for p, cell := range t.Row(u) {
			if cell == verdict {
				w.put(beforePair, pairs[p])
				beforePair = ","
			}
		}
		w.put("]")
		beforeUser = ","
	}
}

func jsonString(text string) string {
	raw, _ := json.Marshal(text) // a string cannot fail
	return string(safetext.JSON(raw))
}

// WriteCSV writes a row for each user and a column for each pair.
func (t *Table) WriteCSV(to io.Writer) error {
	w := csv.NewWriter(to)
	record := []string{"user"}
	for _, pair := range t.Pairs {
		record = append(record, safetext.Cell(pair.String()))
	}
	if err := w.Write(record); err != nil {
		return err
	}
	for u, name := range t.Users {
		record[0] = safetext.Cell(name)
		for p, cell := range t.Row(u) {
			record[p+1] = cell.String()
		}
		if err := w.Write(record); err != nil {
			return err
		}
	}
	w.Flush()
	return w.Error()
}

// WriteText writes a line for each user and resource, with the scopes that are not denied.
func (t *Table) WriteText(to io.Writer) error {
	const widest = 40 // one long name must not push all lines apart
	userWidth, resourceWidth := len("USER"), len("RESOURCE")
	for _, name := range t.Users {
		userWidth = max(userWidth, min(widest, utf8.RuneCountInString(safetext.Line(name))))
	}
	pairs := make([]names.Pair, len(t.Pairs))
	for i, pair := range t.Pairs {
		pairs[i] = names.Pair{Resource: safetext.Line(pair.Resource), Scope: safetext.Line(pair.Scope)}
		resourceWidth = max(resourceWidth, min(widest, utf8.RuneCountInString(pairs[i].Resource)))
	}
	w := newWriter(to)
	line := func(user, answer, resource, scopes string) {
		if scopes == "" {
			fmt.Fprintf(w, "%-*s  %-11s  %s\n", userWidth, user, answer, resource)
		} else {
			fmt.Fprintf(w, "%-*s  %-11s  %-*s  %s\n", userWidth, user, answer, resourceWidth, resource, scopes)
		}
	}
	line("USER", "ANSWER", "RESOURCE", "SCOPES")
	for u, name := range t.Users {
		name = safetext.Line(name)
		allowed, unknown := byResource(pairs, t.Row(u), eval.Allow), byResource(pairs, t.Row(u), eval.Unknown)
		for _, held := range allowed {
			line(name, "allowed", held.Resource, held.Scope)
		}
		for _, held := range unknown {
			line(name, "cannot tell", held.Resource, held.Scope)
		}
		if allowed == nil && unknown == nil {
			line(name, "denied", "everything", "")
		}
	}
	return w.Flush()
}

// byResource picks the pairs that have a verdict, and joins the scopes of each resource.
func byResource(pairs []names.Pair, row []eval.Verdict, verdict eval.Verdict) (joined []names.Pair) {
	for p, pair := range pairs {
		switch last := len(joined) - 1; {
		case row[p] != verdict:
		case last >= 0 && joined[last].Resource == pair.Resource:
			joined[last].Scope += ", " + pair.Scope
		default:
			joined = append(joined, pair)
		}
	}
	return joined
}
