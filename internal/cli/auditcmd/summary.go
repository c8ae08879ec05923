package auditcmd

import (
	"bufio"
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/umaauthz/rbac/internal/base/safetext"
	"github.com/umaauthz/rbac/internal/cli/app"
	"github.com/umaauthz/rbac/internal/trail/trailread"
	"github.com/umaauthz/rbac/umaauthz"
	"github.com/umaauthz/rbac/umaauthz/audit"
)

type summary struct {
	app     *app.App
	source  source
	filters filters
	top     int
	asJSON  bool

	totals        totals
	overrides     trailread.Sorter // the allows that came from a fallback rule or a bootstrap admin
	overrideCount int
}

func newSummary(a *app.App) *cobra.Command {
	s := &summary{app: a}
	cmd := &cobra.Command{
		Use:     "summary [RESOURCE#SCOPE]",
		Short:   "Sum up the trail: totals, top denials, and every fallback and bootstrap allow",
		Example: "  rbacctl audit summary --since 7d",
		RunE:    s.run,
	}
	s.source.addFlag(cmd)
	s.filters.addFlags(cmd)
	cmd.Flags().IntVar(&s.top, "top", 10, "list the `n` most denied pairs, users and clients")
	app.JSONFlag(cmd, &s.asJSON)
	return cmd
}

func (s *summary) run(cmd *cobra.Command, args []string) error {
	if s.top < 1 {
		return app.UsageError(cmd, "--top takes a number from 1 up")
	}
	query, err := s.filters.query(s.app, cmd, args)
	if err != nil {
		return err
	}
	if err := s.source.choose(s.app, cmd); err != nil {
		return err
	}
	defer s.overrides.Close()
	if s.totals.Unreadable, err = s.source.each(s.source.matching(cmd.Context(), query), s.add); err != nil {
		return err
	}
	if !s.totals.rank(s.top) {
		s.app.Log.Warn(fmt.Sprintf("over %d different names: counts in the lists may be too low by up to %d; narrow the search to get exact counts",
			mostKeys, s.totals.Events/mostKeys))
	}
	if s.asJSON {
		return s.printJSON()
	}
	return s.printText(query)
}

func (s *summary) add(e audit.Event) error {
	s.totals.add(e)
	if reason := umaauthz.Reason(e.Reason); reason != umaauthz.ReasonRoleFallback && reason != umaauthz.ReasonBootstrapAdmin {
		return nil
	}
	s.overrideCount++
	return s.overrides.Add(e)
}

// printJSON prints the totals without their closing brace, so that it can stream the overrides into
// the same object.
func (s *summary) printJSON() error {
	head, err := json.Marshal(s.totals)
	if err != nil {
		return err
	}
	out := bufio.NewWriter(s.app.Stdout)
	_, _ = fmt.Fprintf(out, `%s,"overrides":[`, bytes.TrimSuffix(safetext.JSON(head), []byte("}")))
	comma := ""
	if err := s.eachOverride(func(e audit.Event) error {
		err := writeEvent(out, comma, e, "")
		comma = ","
		return err
	}); err != nil {
		return err
	}
	_, _ = out.WriteString("]}\n")
	return out.Flush()
}

func (s *summary) eachOverride(use func(audit.Event) error) error {
	_, err := s.source.each(s.overrides.Sorted(), use)
	return err
}

func (s *summary) printText(query audit.Query) error {
	t, out := s.totals, newColumns(s.app.Stdout)
	_, _ = fmt.Fprintf(out, "%s in %s%s: %d allowed, %d denied\n", app.Plural(t.Events, "event"), s.app.Safe(s.source.name), period(query), t.Allowed, t.Denied)
	if t.Events > 0 {
		_, _ = fmt.Fprintf(out, "The first event is from %s UTC, and the last from %s UTC.\n", clock(t.First), clock(t.Last))
	}
	if t.Unreadable > 0 {
		_, _ = fmt.Fprintf(out, "%s could not be read; 'rbacctl audit validate' names each.\n", app.Plural(t.Unreadable, s.source.unit()))
	}
	s.printGroups(out, "Reasons", t.Reasons, func(k key) []string { return []string{k.Reason} })
	s.printGroups(out, "Top denials", t.Denials, func(k key) []string { return []string{pair(k.Resource, k.Scope), k.Reason} })
	s.printGroups(out, "Most denied users", t.DeniedUsers, func(k key) []string { return []string{k.User} })
	s.printGroups(out, "Most denied clients", t.DeniedClients, func(k key) []string { return []string{k.Client} })
	_, _ = fmt.Fprintf(out, "\nFallback and bootstrap allows: %d\n", s.overrideCount)
	if err := out.Flush(); err != nil {
		return err
	}
	table := newTable(s.app)
	if err := s.eachOverride(table.add); err != nil {
		return err
	}
	return table.flush()
}

func (s *summary) printGroups(out io.Writer, title string, groups []group, cells func(key) []string) {
	if len(groups) > 0 {
		_, _ = fmt.Fprintf(out, "\n%s\n", title)
	}
	for _, g := range groups {
		_, _ = io.WriteString(out, "  "+strconv.Itoa(g.Count)+"\t"+row(s.app, cells(g.key)...))
	}
}
