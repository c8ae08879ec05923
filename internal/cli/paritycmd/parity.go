// Package paritycmd is "rbacctl parity".
package paritycmd

import (
	"context"
	"errors"
	"fmt"
	"os"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/internal/base/textfile"
	"github.com/umaauthz/rbac/internal/cli/app"
	"github.com/umaauthz/rbac/internal/cli/junit"
	"github.com/umaauthz/rbac/internal/cli/parity"
	"github.com/umaauthz/rbac/internal/cli/parity/scratchdb"
	"github.com/umaauthz/rbac/internal/cli/personas"
)

type options struct {
	runners           []string
	timeout           time.Duration
	standIn           bool
	personas          personas.Flags
	cases, matrix     string
	known, writeKnown string
	junit             string
	json              bool
}

// New returns the command.
func New(a *app.App) *cobra.Command {
	var opts options
	cmd := &cobra.Command{
		Use:   "parity --runner NAME=COMMAND ...",
		Short: "Find where helpers in other languages differ from the Go library",
		Long: `Ask the same cases of the Go library and of each runner, and report where they differ in
outcome, reason, cache, request, audit events or fallback.

A runner is a shell command. It reads lines of {"id","token","resource","scope"}, answers each
with a line of {"id","allowed","reason","source"}, and exits at the end of its input.
It gets its settings in the contract's variables.

Without KEYCLOAK_URL, built-in cases run on a stand-in Keycloak. With it, give --cases or --matrix,
and the personas. With MONGODB_URI, events are also read back from scratch databases.

Exit codes: 0 nothing differs, 1 a difference or a failed runner, 2 bad usage, setting or file,
3 no answer from Keycloak or MongoDB.`,
		Example: `  rbacctl parity --stand-in --runner 'py=python3 runner.py'
  rbacctl parity --env-file .env --personas personas.yaml --cases cases.yaml \
    --runner 'ts=node runner.js' --known known.yaml --junit parity.xml`,
		Args: app.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return run(a, cmd, &opts) },
	}
	flags := cmd.Flags()
	flags.StringArrayVar(&opts.runners, "runner", nil, "a helper to compare, as `NAME=COMMAND`; may be repeated")
	flags.DurationVar(&opts.timeout, "runner-timeout", parity.DefaultTimeout, "how long a runner may take over one answer, or to exit")
	flags.BoolVar(&opts.standIn, "stand-in", false, "use the stand-in Keycloak even though KEYCLOAK_URL is set")
	opts.personas.Add(cmd)
	app.OnceFlag(cmd, &opts.cases, "cases", "take the cases from this `file`")
	app.OnceFlag(cmd, &opts.matrix, "matrix", "take the cases from this access matrix `file`")
	app.OnceFlag(cmd, &opts.known, "known", "accept the differences listed in this `file`")
	app.OnceFlag(cmd, &opts.writeKnown, "write-known", "draft a new `file` for --known from this run")
	app.OnceFlag(cmd, &opts.junit, "junit", "write a JUnit report to this `file`")
	app.JSONFlag(cmd, &opts.json)
	return cmd
}

func run(a *app.App, cmd *cobra.Command, opts *options) error {
	ctx := cmd.Context()
	if err := app.RefuseEmpty(cmd, "cases", "matrix", "known", "write-known", "junit"); err != nil {
		return err
	}
	runners, err := parseRunners(opts.runners)
	if err == nil && opts.timeout <= 0 {
		err = errors.New("--runner-timeout must be above 0")
	}
	if err != nil {
		return app.UsageError(cmd, "%w", err)
	}
	if _, err := os.Lstat(opts.writeKnown); err == nil {
		return fmt.Errorf("--write-known: %s exists, and its reasons would be lost; name a new file", opts.writeKnown)
	}
	var known []parity.Known
	if opts.known != "" {
		if known, err = parity.LoadKnown(opts.known); err != nil {
			return fmt.Errorf("--known: %w", err)
		}
		warnOfAbsentRunners(a, known, runners)
	}
	target, err := openTarget(a, cmd, opts)
	if err != nil {
		return err
	}
	defer target.close()

	report, err := compare(ctx, a, parity.Options{
		Realm: target.realm, Scenarios: target.scenarios, Runners: runners, Environ: a.Environ(), Timeout: opts.timeout,
	})
	if err != nil {
		return err
	}
	report.Excuse(known)
	return deliver(a, opts, target, report)
}

const maxRunners = 16

func parseRunners(flags []string) (runners []parity.Runner, err error) {
	if len(flags) > maxRunners {
		return nil, fmt.Errorf("there can be %d runners at most", maxRunners)
	}
	validName := regexp.MustCompile(`^[A-Za-z0-9][\w.-]{0,31}$`)
	for _, flag := range flags {
		name, command, _ := strings.Cut(flag, "=")
		switch {
		case !validName.MatchString(name) || strings.TrimSpace(command) == "":
			return nil, errors.New("write --runner NAME=COMMAND, such as --runner 'py=python3 runner.py', with a name of up to 32 letters, digits, dots and dashes")
		case name == parity.Go:
			return nil, fmt.Errorf("the name %s is reserved for the library; give the runner another name", parity.Go)
		case slices.ContainsFunc(runners, func(r parity.Runner) bool { return r.Name == name }):
			return nil, fmt.Errorf("two runners are named %s", name)
		}
		runners = append(runners, parity.Runner{Name: name, Command: command})
	}
	return runners, nil
}

// warnOfAbsentRunners warns of entries for a runner that is not in this run, which may be a misspelt
// name. It is not an error, because one file may serve several runs.
func warnOfAbsentRunners(a *app.App, known []parity.Known, runners []parity.Runner) {
	met := map[string]bool{}
	for _, r := range runners {
		met[r.Name] = true
	}
	for _, entry := range known {
		if !met[entry.Runner] {
			met[entry.Runner] = true
			a.Log.Warn("--known has entries for a runner that is not in this run", "runner", entry.Runner, "line", entry.Line)
		}
	}
}

func compare(ctx context.Context, a *app.App, run parity.Options) (report *parity.Report, err error) {
	if uri := strings.TrimSpace(a.Getenv(settings.MongoURI)); uri != "" {
		if run.Mongo, err = scratchdb.Open(uri); err != nil {
			return nil, err
		}
		defer run.Mongo.Close(ctx)
	}
	if a.StderrIsTerminal() {
		const clearLine = "\r\x1b[K"
		defer fmt.Fprint(a.Stderr, clearLine)
		run.Progress = func(done int, scenario string) {
			fmt.Fprintf(a.Stderr, "%sscenario %d of %d: %.40s", clearLine, done+1, len(run.Scenarios), a.Safe(scenario))
		}
	}
	if report, err = parity.Run(ctx, run); errors.Is(err, parity.ErrNoAnswer) {
		err = app.NoAnswer.Errorf("%w", err)
	}
	return report, err
}

// deliver prints the report and then writes the files, so that the result is shown even if a file
// cannot be written.
func deliver(a *app.App, opts *options, target *target, report *parity.Report) (err error) {
	if opts.json {
		err = a.PrintJSON(toJSON(target, report))
	} else {
		err = printForPeople(a, opts, target, report)
	}
	if opts.junit != "" {
		err = errors.Join(err, junit.WriteFile(opts.junit, toJUnit(a, report)...))
	}
	if opts.writeKnown != "" {
		if writeErr := textfile.WriteOutput(opts.writeKnown, report.Draft(), 0o644); writeErr != nil { // For the repository; it holds no secret.
			return errors.Join(err, fmt.Errorf("--write-known: %w", writeErr))
		}
		fmt.Fprintf(a.Stderr, "Wrote %s. Give each entry its reason, then pass the file with --known.\n", a.Safe(opts.writeKnown))
	}
	if err == nil && !report.Passed() {
		return app.Failed
	}
	return err
}
