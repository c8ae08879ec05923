package matrixcmd

import (
	"context"
	"fmt"
	"runtime"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/internal/cli/app"
	"github.com/umaauthz/rbac/internal/cli/junit"
	"github.com/umaauthz/rbac/internal/cli/personas"
	"github.com/umaauthz/rbac/internal/guard/matrix"
)

const (
	maxConcurrency = 256
	maxCells       = 1_000_000 // rows times personas
)

type runOptions struct {
	personas                           personas.Flags
	baseURL, junit, against            string
	params, methods, only              []string
	concurrency                        int
	includePending, serviceOnly, audit bool
	json                               bool
}

func newRun(a *app.App) *cobra.Command {
	var opts runOptions
	cmd := &cobra.Command{
		Use:   "run FILE",
		Short: "Check every persona on every row",
		Long: `Check every persona on every row against the engine, and with --base-url against the
running service's status codes too. The service gets only GET and HEAD, unless --methods
names more. Pending and skipped rows are counted, never passed.

With --against, a second engine takes the place of the expectations: the run lists where
the two differ, and fails on any difference.

A personas file says how each persona logs in:

  version: 1
  personas:
    alice: {client_id: rbacctl, password_env: ALICE_PASSWORD}
    billing: {client_secret_file: billing.secret}

Exit codes: 0 passed, 1 failed or nothing checked, 2 bad usage, setting or file, 3 no answer.`,
		Example: `  rbacctl matrix run rbac-matrix.yaml --personas personas.yaml --junit matrix.xml
  rbacctl matrix run rbac-matrix.yaml --personas personas.yaml --against openfga
  rbacctl matrix run rbac-matrix.yaml --persona alice=alice.token --persona bob=bob.token
  rbacctl matrix run rbac-matrix.yaml --personas personas.yaml --base-url http://localhost:3000 --param id=42`,
		Args: app.OneArg("matrix file"),
		RunE: func(cmd *cobra.Command, args []string) error {
			if err := opts.validate(cmd); err != nil {
				return err
			}
			return run(cmd.Context(), a, args[0], &opts)
		},
	}
	opts.personas.Add(cmd)
	app.JSONFlag(cmd, &opts.json)
	app.OnceFlag(cmd, &opts.junit, "junit", "write a JUnit report to this `file`")
	app.OnceFlag(cmd, &opts.baseURL, "base-url", "also call each route of the service at this `URL`")
	app.OnceFlag(cmd, &opts.against, "against", "list where this `provider` decides differently from the one in use")
	flags := cmd.Flags()
	flags.BoolVar(&opts.serviceOnly, "service-only", false, "with --base-url, do not check the pairs against the engine")
	flags.StringSliceVar(&opts.methods, "methods", nil, "`methods` to send beside GET and HEAD, or all; the service will really carry them out")
	flags.StringArrayVar(&opts.params, "param", nil, "the value of [NAME] and {NAME}, as `NAME=VALUE`, or ROW.NAME=VALUE for one row; may be repeated")
	flags.StringSliceVar(&opts.only, "only", nil, "check only these `personas`, and count the others as skipped")
	flags.BoolVar(&opts.includePending, "include-pending", false, "check the rows whose migration_status is pending too")
	flags.IntVar(&opts.concurrency, "concurrency", 8, "how many `requests` to have under way at once")
	flags.BoolVar(&opts.audit, "audit", false, "write these checks to the audit trail; by default they are not recorded")
	return cmd
}

func (o *runOptions) validate(cmd *cobra.Command) error {
	switch changed := cmd.Flags().Changed; {
	case o.concurrency < 1 || o.concurrency > maxConcurrency:
		return app.UsageError(cmd, "--concurrency must be from 1 to %d", maxConcurrency)
	case changed("base-url") && o.baseURL == "": // An unset shell variable must not drop half of the run.
		return app.UsageError(cmd, "--base-url is empty")
	case changed("against") && strings.TrimSpace(o.against) == "":
		return app.UsageError(cmd, "--against is empty; name a provider: keycloak, opa, openfga, authzen, roles or realm")
	case changed("against") && (o.baseURL != "" || o.audit):
		return app.UsageError(cmd, "--against only compares two engines, so it cannot be used with --base-url or --audit")
	case o.baseURL == "" && (o.serviceOnly || changed("methods")):
		return app.UsageError(cmd, "--service-only and --methods need --base-url")
	}
	return nil
}

func run(ctx context.Context, a *app.App, path string, opts *runOptions) error {
	m, err := load(path, opts)
	if err != nil {
		return err
	}
	for _, warning := range m.Warnings {
		a.Log.Warn(a.Safe(fmt.Sprintf("%s:%d: %s is ignored, here and in later rows", path, warning.Line, warning.Text())))
	}
	targets, err := openTargets(a, opts)
	for _, t := range targets {
		defer t.close(ctx)
	}
	if err != nil {
		return err
	}
	plans := make([]*plan, len(targets))
	for i, t := range targets {
		plans[i] = newPlan(t, m, opts)
	}
	who, err := opts.personas.Load(a)
	if err != nil {
		return err
	}
	defer who.Close()
	if err := who.Need(ctx, personasAsked(m, plans)...); err != nil {
		return err
	}
	for _, p := range plans {
		p.ask(ctx, a, who, opts.concurrency)
	}
	if ctx.Err() != nil {
		return app.Interrupted
	}
	return publish(a, newReport(a, path, plans), opts)
}

func load(path string, opts *runOptions) (*matrix.Matrix, error) {
	// A new process collects garbage each time its small heap doubles, although the parser's tree
	// leaves nothing to collect. This allocation delays the collections. Its pages are never
	// touched, so it uses no real memory.
	ballast := make([]byte, 32<<20)
	m, err := matrix.Load(path)
	runtime.KeepAlive(ballast)
	if err != nil {
		return nil, err
	}
	if len(m.Rows)*len(m.Personas) > maxCells {
		return nil, fmt.Errorf("%s: %d rows times %d personas is over the limit of %d; split the file", path, len(m.Rows), len(m.Personas), maxCells)
	}
	for _, name := range opts.only {
		if !slices.Contains(m.Personas, name) {
			return nil, fmt.Errorf("--only: the matrix has no persona %.60q; it has %.1000s", name, strings.Join(m.Personas, ", "))
		}
	}
	return m, nil
}

// openTargets returns the targets that it has opened even with an error, so that the caller can
// close them.
func openTargets(a *app.App, opts *runOptions) (targets []target, err error) {
	params, err := parseParams(opts.params)
	if err != nil {
		return nil, err
	}
	switch {
	case opts.serviceOnly:
	case opts.against != "":
		c, err := openComparison(a, params, opts.against)
		if err != nil {
			return nil, err
		}
		targets = append(targets, c)
	case opts.baseURL != "" && a.Getenv(settings.KeycloakURL) == "" && a.Asks(app.Keycloak):
		a.Log.Warn(settings.KeycloakURL + " is not set, so only the service is checked; give --service-only if that is what you want")
	default:
		e, err := openEngine(a, params, opts.audit)
		if err != nil {
			return nil, err
		}
		targets = append(targets, e)
	}
	if opts.baseURL != "" {
		s, err := openService(a, params, opts)
		if err != nil {
			return targets, err
		}
		targets = append(targets, s)
	}
	return targets, nil
}

func parseParams(values []string) (matrix.Params, error) {
	params := matrix.Params{}
	for _, text := range values {
		name, value, _ := strings.Cut(text, "=")
		if name == "" || value == "" {
			return nil, app.Usage.Errorf("--param takes NAME=VALUE, or ROW.NAME=VALUE for one row")
		}
		if _, twice := params[name]; twice {
			return nil, fmt.Errorf("--param names %.60q twice; give one row its own value with ROW.NAME=VALUE", name)
		}
		if segments := strings.Split(value, "/"); slices.Contains(segments, ".") || slices.Contains(segments, "..") {
			return nil, fmt.Errorf("--param %.60s: a dot segment would lead to another route", name)
		}
		params[name] = value
	}
	return params, nil
}

func publish(a *app.App, r *report, opts *runOptions) (err error) {
	if opts.json {
		err = a.PrintJSON(r)
	} else {
		err = r.print(a)
	}
	if opts.junit != "" {
		if err := junit.WriteFile(opts.junit, r.suites()...); err != nil {
			return fmt.Errorf("--junit: %w", err)
		}
	}
	if err != nil {
		return err
	}
	return r.verdict()
}
