package app

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strings"
	"syscall"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// Run builds a root command, gives it the global flags, runs it and returns the exit code. Run sets
// the root's PersistentPreRunE. No subcommand may set its own, because cobra would then skip the
// root's.
func Run(ctx context.Context, p Process, build func(*App) *cobra.Command) int {
	a := newApp(p)
	root := build(a)
	root.SetArgs(append([]string{}, p.Args...)) // Given nil, cobra reads os.Args.
	root.SetIn(p.Stdin)
	root.SetOut(a.Stdout)
	root.SetErr(a.Stderr)
	root.SilenceErrors, root.SilenceUsage = true, true
	root.SetFlagErrorFunc(flagError)
	root.PersistentPreRunE = a.prepare
	a.addGlobalFlags(root)
	a.addHelp(root)
	root.InitDefaultCompletionCmd()
	refuseUnknownCommands(root)
	return int(a.report(ctx, root.ExecuteContext(ctx)))
}

func (a *App) prepare(cmd *cobra.Command, args []string) error {
	if cmd.Name() == cobra.ShellCompRequestCmd {
		return nil
	}
	if err := refuseStrayToken(cmd, args); err != nil {
		return err
	}
	if err := a.loadEnvFile(); err != nil {
		return err
	}
	a.hideSyncSecrets()
	if !warnsLater(cmd) {
		a.WarnOfUnknownVariables()
	}
	return nil
}

// report prints err, unless it is a bare Code, and returns its exit code.
func (a *App) report(ctx context.Context, err error) Code {
	code := Usage
	var exit *exitError
	switch {
	case err == nil:
		return OK
	case ctx.Err() != nil:
		return Interrupted
	case readerLeft(err):
		return brokenPipe
	case errors.As(err, &exit):
		code = exit.code
	case errors.As(err, &code):
		return code
	}
	for line := range strings.SplitSeq(err.Error(), "\n") {
		_, _ = fmt.Fprintln(a.Stderr, "rbacctl:", a.Safe(line))
	}
	return code
}

// readerLeft reports whether standard output was a pipe into a program that has ended, such as head.
func readerLeft(err error) bool {
	var write *os.PathError
	return errors.As(err, &write) && write.Path == os.Stdout.Name() && errors.Is(write, syscall.EPIPE)
}

// UsageError is a mistake on cmd's command line. It points to the command's help.
func UsageError(cmd *cobra.Command, format string, args ...any) error {
	return Usage.Errorf("%w; see '%s --help'", fmt.Errorf(format, args...), cmd.CommandPath())
}

// NoArgs is like cobra.NoArgs, but does not repeat the stray argument, which may be a password.
func NoArgs(cmd *cobra.Command, args []string) error {
	if len(args) > 0 {
		return UsageError(cmd, "this command takes flags only, no arguments")
	}
	return nil
}

// OneArg is like cobra.ExactArgs(1), but says what is wanted.
func OneArg(what string) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		if len(args) != 1 {
			return UsageError(cmd, "give one %s", what)
		}
		return nil
	}
}

// RefuseEmpty returns an error if one of these flags was given an empty value. That is usually an unset
// shell variable, and must not be taken for leaving the flag out.
func RefuseEmpty(cmd *cobra.Command, flags ...string) error {
	for _, name := range flags {
		if flag := cmd.Flags().Lookup(name); flag.Changed && flag.Value.String() == "" {
			return UsageError(cmd, "--%s is empty", name)
		}
	}
	return nil
}

// flagError rewords the errors in which pflag quotes what was typed.
func flagError(cmd *cobra.Command, err error) error {
	var (
		unknown *pflag.NotExistError
		value   *pflag.InvalidValueError
		syntax  *pflag.InvalidSyntaxError
	)
	switch {
	case errors.As(err, &unknown) && unknown.GetSpecifiedShortnames() != "":
		return UsageError(cmd, "unknown flag -%s (long flags start with two dashes)", unknown.GetSpecifiedName())
	case errors.As(err, &unknown):
		return UsageError(cmd, "unknown flag%s", ifWord("--"+unknown.GetSpecifiedName()))
	case errors.As(err, &value) && errors.Is(err, errRepeated):
		return UsageError(cmd, "--%s %w", value.GetFlag().Name, errRepeated)
	case errors.As(err, &value):
		return UsageError(cmd, "--%s needs a value of type %s", value.GetFlag().Name, value.GetFlag().Value.Type())
	case errors.As(err, &syntax):
		return UsageError(cmd, "a flag is written --name or --name=value")
	}
	return UsageError(cmd, "%w", err)
}

// refuseUnknownCommands makes a group of commands fail without a known one. Cobra would
// print help and exit 0, which a script reads as "allowed".
func refuseUnknownCommands(cmd *cobra.Command) {
	for _, sub := range cmd.Commands() {
		refuseUnknownCommands(sub)
	}
	if cmd.Runnable() || !cmd.HasSubCommands() {
		return
	}
	cmd.Args = cobra.ArbitraryArgs
	cmd.DisableFlagsInUseLine = true
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if len(args) > 0 {
			return unknownCommand(cmd, args[0])
		}
		cmd.SetOut(cmd.ErrOrStderr())
		cmd.HelpFunc()(cmd, nil)
		return Usage
	}
}

func unknownCommand(parent *cobra.Command, name string) error {
	parent.SuggestionsMinimumDistance = 2
	if near := parent.SuggestionsFor(name); len(near) > 0 {
		return UsageError(parent, "unknown command%s (did you mean %s?)", ifWord(name), near[0])
	}
	return UsageError(parent, "unknown command%s", ifWord(name))
}

// ifWord returns a space and the quoted text if the text could be the name of a command or flag.
// Other text may be a secret, and is left out.
func ifWord(typed string) string {
	const longestName = 40
	if len(typed) > longestName || strings.Trim(typed, "abcdefghijklmnopqrstuvwxyz-_") != "" {
		return ""
	}
	return fmt.Sprintf(" %q", typed)
}
