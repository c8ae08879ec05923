package auditcmd

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"iter"
	"os"

	"github.com/spf13/cobra"

	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/internal/cli/app"
	"github.com/umaauthz/rbac/internal/trail/trailread"
	"github.com/umaauthz/rbac/umaauthz/audit"
	"github.com/umaauthz/rbac/umaauthz/audit/mongoaudit"
)

const mostWarnings = 10

// errEnough stops source.each early. It does not mean that anything failed.
var errEnough = errors.New("enough events")

// source is the trail that a command reads: a file if path is set, else MongoDB.
type source struct {
	app   *app.App
	path  string
	stdin io.Reader
	mongo mongoaudit.Config
	name  string // for people
	read  int    // how many of a file's lines were JSON objects
}

func (s *source) addFlag(cmd *cobra.Command) {
	app.OnceFlag(cmd, &s.path, "file", "read this JSON Lines `file` or log, not MongoDB; - is standard input")
}

func (s *source) choose(a *app.App, cmd *cobra.Command) error {
	if err := app.RefuseEmpty(cmd, "file"); err != nil {
		return err
	}
	env := settings.NewReader(a.Getenv)
	s.app, s.stdin = a, cmd.InOrStdin()
	s.mongo = mongoaudit.Config{
		URI:        env.Text(settings.MongoURI),
		Database:   cmp.Or(env.Text(settings.MongoDB), env.Text(settings.MongoDatabase), settings.DefaultMongoDB),
		Collection: cmp.Or(env.Text(settings.AuditCollection), "authz_decisions"),
	}
	if s.mongo.URI == "" || cmd.Flags().Changed("audit-file") {
		s.path = cmp.Or(s.path, env.Text(settings.AuditFile))
	}
	switch {
	case s.path == "-":
		s.name = "standard input"
	case s.path != "":
		s.name = s.path
	case s.mongo.URI != "":
		s.name = s.mongo.Database + "." + s.mongo.Collection
	default:
		return app.UsageError(cmd, "there is no trail to read: set %s or %s, or give --file", settings.MongoURI, settings.AuditFile)
	}
	return nil
}

func (s *source) unit() string {
	if s.path != "" {
		return "line"
	}
	return "document"
}

// documents returns the whole trail, as it is stored.
func (s *source) documents(ctx context.Context) iter.Seq2[trailread.Document, error] {
	if s.path == "" {
		return trailread.FromMongo(mongoaudit.Documents(ctx, s.mongo))
	}
	return func(yield func(trailread.Document, error) bool) {
		in := s.stdin
		if s.path != "-" {
			file, err := os.Open(s.path)
			if err != nil {
				yield(trailread.Document{}, err)
				return
			}
			defer file.Close()
			in = file
		}
		for doc, err := range trailread.FromLines(ctx, in) {
			if err != nil {
				err = fmt.Errorf("%s: %w", s.name, err)
			} else if doc.Err == nil {
				s.read++
			}
			if !yield(doc, err) {
				return
			}
		}
	}
}

// matching returns the events that match q, in any order.
func (s *source) matching(ctx context.Context, q audit.Query) trailread.Events {
	if s.path == "" {
		return mongoaudit.Search(ctx, s.mongo, q, 0)
	}
	return trailread.Matching(s.documents(ctx), q)
}

// newest returns the events that match q, newest first. It may stop after limit events.
func (s *source) newest(ctx context.Context, q audit.Query, limit int) trailread.Events {
	if s.path == "" {
		return mongoaudit.Search(ctx, s.mongo, q, limit)
	}
	return func(yield func(audit.Event, error) bool) {
		sorter := trailread.Sorter{Limit: limit}
		defer sorter.Close()
		if sorter.Drain(s.matching(ctx, q), yield) {
			sorter.Sorted()(yield)
		}
	}
}

// each calls use for every event. It counts the entries that could not be read, and warns about the
// first few.
func (s *source) each(events trailread.Events, use func(audit.Event) error) (unreadable int, _ error) {
	for event, err := range events {
		if _, ok := errors.AsType[*audit.UnreadableError](err); ok {
			if unreadable++; unreadable <= mostWarnings {
				s.app.Log.Warn("cannot read " + err.Error())
			}
			continue
		}
		if err == nil {
			err = use(event)
		}
		if errors.Is(err, errEnough) {
			break
		} else if err != nil {
			return unreadable, withCode(err)
		}
	}
	if s.path != "" && s.read == 0 && unreadable > 0 {
		return unreadable, fmt.Errorf("%s is not an audit trail: there is no JSON object in its %s", s.name, app.Plural(unreadable, "line"))
	}
	return unreadable, nil
}

func withCode(err error) error {
	if errors.Is(err, mongoaudit.ErrUnavailable) {
		return app.NoAnswer.Errorf("%w", err)
	}
	return err
}
