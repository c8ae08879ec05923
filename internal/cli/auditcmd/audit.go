// Package auditcmd is rbacctl audit: search, sum up and validate the audit trail.
package auditcmd

import (
	"context"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/umaauthz/rbac/internal/cli/app"
	"github.com/umaauthz/rbac/umaauthz/audit"
)

const defaultLimit = 50

type search struct {
	app           *app.App
	source        source
	filters       filters
	limit         int
	asJSON, asCSV bool
}

// New returns the audit command.
func New(a *app.App) *cobra.Command {
	s := &search{app: a}
	cmd := &cobra.Command{
		Use:   "audit [RESOURCE#SCOPE]",
		Short: "Search the audit trail, newest first",
		Long: `Search the audit trail, newest first. It reads --file, else the MongoDB of MONGODB_URI,
else AUDIT_FILE, and needs no Keycloak settings. Times are in UTC unless they name a zone.`,
		Example: `  rbacctl audit --user bob@example.com --outcome denied --since 2h
  rbacctl audit admin_ui#view --since 2026-01-01 --until 2026-01-31 --limit 0 --csv
  kubectl logs deploy/api | rbacctl audit --file -`,
		Args: cobra.ArbitraryArgs,
		RunE: s.run,
	}
	s.source.addFlag(cmd)
	s.filters.addFlags(cmd)
	cmd.Flags().IntVar(&s.limit, "limit", defaultLimit, "print the newest `n` events; 0 prints all")
	cmd.Flags().BoolVar(&s.asJSON, "json", false, "print JSON Lines, for programs")
	cmd.Flags().BoolVar(&s.asCSV, "csv", false, "print CSV, for spreadsheets")
	cmd.AddCommand(newSummary(a), newValidate(a))
	return cmd
}

func (s *search) run(cmd *cobra.Command, args []string) error {
	switch {
	case s.limit < 0:
		return app.UsageError(cmd, "--limit takes a number of events, or 0 for all")
	case s.asJSON && s.asCSV:
		return app.UsageError(cmd, "give --json or --csv, not both")
	}
	query, err := s.filters.query(s.app, cmd, args)
	if err != nil {
		return err
	}
	if err := s.source.choose(s.app, cmd); err != nil {
		return err
	}
	return s.print(cmd.Context(), query)
}

func (s *search) print(ctx context.Context, query audit.Query) error {
	out := newTable(s.app)
	if s.asJSON {
		out = newJSONLines(s.app.Stdout)
	} else if s.asCSV {
		out = newCSV(s.app.Stdout)
	}
	wanted := s.limit
	if wanted > 0 {
		wanted++ // One extra event tells us whether the list was cut short.
	}
	found := 0
	unreadable, err := s.source.each(s.source.newest(ctx, query, wanted), func(e audit.Event) error {
		if found++; found == wanted {
			return errEnough
		}
		return out.add(e)
	})
	if err != nil {
		if found > 0 {
			_ = out.flush() // so that the output ends with a whole event
		}
		return err
	}
	if err := out.flush(); err != nil {
		return err
	}
	switch {
	case found == 0:
		s.note("No events match in %s%s.", s.source.name, period(query))
		if flags := extendedFlags(query); len(flags) > 0 {
			s.note("Only events written with RBAC_AUDIT_EXTENDED=true have a field for %s.", strings.Join(flags, " or "))
		}
	case found == wanted && s.limit == 1:
		s.note("This is the newest event in %s%s. There are more; --limit 0 prints all.", s.source.name, period(query))
	case found == wanted:
		s.note("These are the newest %d events in %s%s. There are more; --limit 0 prints all.", s.limit, s.source.name, period(query))
	case !s.asJSON && !s.asCSV:
		s.note("%s in %s%s.", app.Plural(found, "event"), s.source.name, period(query))
	}
	if unreadable > 0 {
		s.note("%s could not be read; 'rbacctl audit validate' names each.", app.Plural(unreadable, s.source.unit()))
	}
	return nil
}

func (s *search) note(format string, args ...any) {
	_, _ = fmt.Fprintln(s.app.Stderr, s.app.Safe(fmt.Sprintf(format, args...)))
}
