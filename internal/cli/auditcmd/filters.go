package auditcmd

import (
	"cmp"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/spf13/cobra"

	"github.com/umaauthz/rbac/internal/base/traceid"
	"github.com/umaauthz/rbac/internal/check/names"
	"github.com/umaauthz/rbac/internal/cli/app"
	"github.com/umaauthz/rbac/internal/trail/trailread"
	"github.com/umaauthz/rbac/umaauthz/audit"
)

const maxFilter = 1024 // the longest text that an event holds

// filters are the flags that pick events.
type filters struct {
	audit.Query
	outcome, since, until string
}

type filterFlag struct {
	value       *string
	name, usage string
}

func (f *filters) flags() []filterFlag {
	return []filterFlag{
		{&f.User, "user", "only this `user`: an id, or an email address in any letter case"},
		{&f.Resource, "resource", "only the resource of this `name`"},
		{&f.Scope, "scope", "only the scope of this `name`"},
		{&f.outcome, "outcome", "only this `outcome`: allowed or denied"},
		{&f.Reason, "reason", "only this `reason`, such as OK_ROLE_FALLBACK"},
		{&f.Service, "service", "only the service of this `name`"},
		{&f.RequestID, "request-id", "only the request of this `id`"},
		{&f.ClientID, "client", "only the client of this `id`, which acted for the user"},
		{&f.Tenant, "tenant", "only callers of the tenant of this `name`"},
		{&f.ObjectTenant, "object-tenant", "only objects of the tenant of this `name`"},
		{&f.TraceID, "trace-id", "only the trace of this `id`; a whole traceparent will do"},
		{&f.since, "since", "from this `time` on: 2h, 7d, 2026-01-31 (UTC) or 2026-01-31T09:30:00+01:00"},
		{&f.until, "until", "before this `time`, written as for --since; a date includes its day"},
	}
}

func (f *filters) addFlags(cmd *cobra.Command) {
	for _, flag := range f.flags() {
		app.OnceFlag(cmd, flag.value, flag.name, flag.usage)
	}
}

func (f *filters) query(a *app.App, cmd *cobra.Command, args []string) (audit.Query, error) {
	if err := f.readPair(cmd, args); err != nil {
		return f.Query, err
	}
	for _, flag := range f.flags() {
		// An unset shell variable must not widen a search to everybody.
		if *flag.value = strings.TrimSpace(*flag.value); *flag.value == "" && cmd.Flags().Changed(flag.name) {
			return f.Query, app.UsageError(cmd, "--%s is empty", flag.name)
		}
		if len(*flag.value) > maxFilter || !utf8.ValidString(*flag.value) {
			return f.Query, app.UsageError(cmd, "--%s takes at most %d bytes of UTF-8", flag.name, maxFilter)
		}
	}
	switch strings.ToLower(f.outcome) {
	case "":
	case "allowed", "allow":
		f.Allowed = new(true)
	case "denied", "deny":
		f.Allowed = new(false)
	default:
		return f.Query, app.UsageError(cmd, "--outcome takes allowed or denied")
	}
	if f.TraceID = strings.ToLower(f.TraceID); f.TraceID != "" {
		if f.TraceID = cmp.Or(traceid.Parse(f.TraceID), f.TraceID); !traceid.Valid(f.TraceID) {
			return f.Query, app.UsageError(cmd, "--trace-id takes 32 hex digits that are not all zero, or a whole traceparent")
		}
	}
	// Only a warning, since CAIPE's UI writes further reasons.
	if f.Reason = strings.ToUpper(f.Reason); f.Reason != "" && !slices.Contains(names.Reasons(), f.Reason) {
		a.Log.Warn("--reason is not one of the known reasons: " + strings.Join(names.Reasons(), ", "))
	}
	err := f.readPeriod(cmd, time.Now())
	return f.Query, err
}

// readPair refuses an argument without "#", because it is more likely a misspelt subcommand than a
// resource.
func (f *filters) readPair(cmd *cobra.Command, args []string) error {
	if len(args) == 0 {
		if strings.Contains(f.Resource, "#") {
			return app.UsageError(cmd, "--resource takes a resource alone; give RESOURCE#SCOPE as an argument")
		}
		return nil
	}
	pair, ok := app.ParsePair(args[0])
	if !ok || len(args) > 1 || strings.TrimSpace(pair.Resource) == "" || strings.TrimSpace(pair.Scope) == "" {
		return app.UsageError(cmd, "the only argument is RESOURCE#SCOPE, which may follow the word summary; for a whole resource use --resource")
	}
	if f.Resource != "" || f.Scope != "" {
		return app.UsageError(cmd, "give RESOURCE#SCOPE or --resource and --scope, not both")
	}
	f.Resource, f.Scope = pair.Resource, pair.Scope
	return nil
}

func (f *filters) readPeriod(cmd *cobra.Command, now time.Time) (err error) {
	if f.since != "" {
		if f.Since, err = trailread.ParseSince(f.since, now); err != nil {
			return app.UsageError(cmd, "--since %w", err)
		}
	}
	if f.until != "" {
		if f.Until, err = trailread.ParseUntil(f.until, now); err != nil {
			return app.UsageError(cmd, "--until %w", err)
		}
		if !f.Since.Before(f.Until) {
			return app.UsageError(cmd, "--since must be earlier than --until")
		}
	}
	return nil
}

// extendedFlags names the filters in use whose fields only extended events have.
func extendedFlags(q audit.Query) (flags []string) {
	for flag, value := range map[string]string{"--client": q.ClientID, "--tenant": q.Tenant, "--object-tenant": q.ObjectTenant, "--trace-id": q.TraceID} {
		if value != "" {
			flags = append(flags, flag)
		}
	}
	slices.Sort(flags)
	return flags
}

// period says how --since and --until were understood.
func period(q audit.Query) (text string) {
	if !q.Since.IsZero() {
		text += ", from " + clock(q.Since) + " UTC"
	}
	if !q.Until.IsZero() {
		text += ", before " + clock(q.Until) + " UTC"
	}
	return text
}

func clock(t time.Time) string { return t.UTC().Format(time.DateTime) }
