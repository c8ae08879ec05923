package auditcmd

import (
	"bufio"
	"cmp"
	"encoding/csv"
	"fmt"
	"io"
	"strconv"
	"strings"
	"text/tabwriter"

	"github.com/umaauthz/rbac/internal/base/safetext"
	"github.com/umaauthz/rbac/internal/cli/app"
	"github.com/umaauthz/rbac/umaauthz/audit"
)

// A printer writes events in one format.
type printer struct {
	add   func(audit.Event) error
	flush func() error
}

func newColumns(w io.Writer) *tabwriter.Writer { return tabwriter.NewWriter(w, 0, 0, 2, ' ', 0) }

// row is one line for newColumns. A long cell is cut, or it would widen every line.
func row(a *app.App, cells ...string) string {
	const widest = 80
	for i, cell := range cells {
		if cells[i] = a.Safe(cmp.Or(cell, "-")); len(cells[i]) > widest {
			cells[i] = safetext.Cut(cells[i], widest) + "..."
		}
	}
	return strings.Join(cells, "\t") + "\n"
}

// A table fits its columns one page at a time, because fitting holds the rows in memory. A page has
// columns for the extended fields only if one of its events has any.
type table struct {
	app      *app.App
	rows     []string // with every column
	extended bool
}

const pageRows, plainColumns = 1000, 7

func newTable(a *app.App) printer {
	t := &table{app: a}
	return printer{t.add, t.flush}
}

func (t *table) add(e audit.Event) error {
	if len(t.rows) == 0 {
		t.rows = append(t.rows, row(t.app, "TIME (UTC)", "OUTCOME", "USER", "PAIR", "REASON", "SERVICE", "REQUEST", "CLIENT", "TENANT", "TRACE"))
	}
	outcome, tenant := "DENIED", e.Tenant
	if e.Allowed {
		outcome = "ALLOWED"
	}
	if e.ObjectTenant != "" && e.ObjectTenant != e.Tenant {
		tenant = cmp.Or(e.Tenant, "-") + " -> " + e.ObjectTenant
	}
	t.rows = append(t.rows, row(t.app, clock(e.Time), outcome, who(e), pair(e.Resource, e.Scope), e.Reason, e.Service, e.RequestID, e.ClientID, tenant, e.TraceID))
	if t.extended = t.extended || e.Version() > 1; len(t.rows) > pageRows {
		return t.flush()
	}
	return nil
}

func (t *table) flush() error {
	out := bufio.NewWriter(t.app.Stdout)
	columns := newColumns(out)
	for _, line := range t.rows {
		if !t.extended {
			line = strings.Join(strings.Split(line, "\t")[:plainColumns], "\t") + "\n"
		}
		_, _ = io.WriteString(columns, line) // Flush does the writing.
	}
	t.rows, t.extended = t.rows[:0], false
	return cmp.Or(columns.Flush(), out.Flush())
}

func who(e audit.Event) string { return cmp.Or(e.UserEmail, e.UserID) }

func pair(resource, scope string) string {
	if scope == "" {
		return resource
	}
	return resource + "#" + scope
}

func newJSONLines(w io.Writer) printer {
	out := bufio.NewWriter(w)
	return printer{func(e audit.Event) error { return writeEvent(out, "", e, "\n") }, out.Flush}
}

func writeEvent(w io.Writer, before string, e audit.Event, after string) error {
	text, err := e.MarshalJSON()
	if err == nil {
		_, err = fmt.Fprintf(w, "%s%s%s", before, text, after)
	}
	return err
}

func newCSV(w io.Writer) printer {
	out := csv.NewWriter(w)
	// The header waits in the writer's buffer, so a search that fails prints nothing.
	_ = out.Write([]string{
		"ts", "userId", "userEmail", "resource", "scope", "allowed", "reason", "source", "service", "route", "requestId", "pdp", "_id",
		"clientId", "tenant", "objectTenant", "traceId",
	})
	add := func(e audit.Event) error {
		id := ""
		if e.ID != (audit.ID{}) {
			id = e.ID.String()
		}
		cells := []string{
			e.Time.UTC().Format("2006-01-02T15:04:05.000Z"), e.UserID, e.UserEmail, e.Resource, e.Scope,
			strconv.FormatBool(e.Allowed), e.Reason, e.Source, e.Service, e.Route, e.RequestID, e.PDP, id,
			e.ClientID, e.Tenant, e.ObjectTenant, e.TraceID,
		}
		for i, cell := range cells {
			cells[i] = safetext.Cell(cell)
		}
		return out.Write(cells)
	}
	return printer{add, func() error { out.Flush(); return out.Error() }}
}
