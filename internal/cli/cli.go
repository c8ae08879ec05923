package cli

import (
	"cmp"
	"context"
	"os"
	"os/signal"
	"runtime/debug"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/umaauthz/rbac/internal/cli/app"
	"github.com/umaauthz/rbac/internal/cli/auditcmd"
	"github.com/umaauthz/rbac/internal/cli/checkcmd"
	"github.com/umaauthz/rbac/internal/cli/devcmd"
	"github.com/umaauthz/rbac/internal/cli/doctorcmd"
	"github.com/umaauthz/rbac/internal/cli/matrixcmd"
	"github.com/umaauthz/rbac/internal/cli/mcpcmd"
	"github.com/umaauthz/rbac/internal/cli/paritycmd"
	"github.com/umaauthz/rbac/internal/cli/permissionscmd"
	"github.com/umaauthz/rbac/internal/cli/realmcmd"
	"github.com/umaauthz/rbac/internal/cli/relaycmd"
	"github.com/umaauthz/rbac/internal/cli/resourcecmd"
	"github.com/umaauthz/rbac/internal/cli/routescmd"
	"github.com/umaauthz/rbac/internal/cli/servecmd"
	"github.com/umaauthz/rbac/internal/cli/tokencmd"
	"github.com/umaauthz/rbac/internal/cli/whocancmd"
)

// Main runs rbacctl as this process, and returns its exit code.
func Main() int {
	// The first signal lets a command flush its audit events. A second one ends the process.
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	context.AfterFunc(ctx, stop)
	// A closed pipe must make the write fail, and not end the process before the audit events are
	// flushed.
	signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE)

	return app.Run(ctx, app.Process{
		Args: os.Args[1:], Env: os.Environ(),
		Stdin: os.Stdin, Stdout: os.Stdout, Stderr: os.Stderr,
	}, newRoot)
}

// newRoot builds every command on every start, so a command's New must do no more than declare its
// flags and help.
func newRoot(a *app.App) *cobra.Command {
	root := &cobra.Command{
		Use:   "rbacctl",
		Short: "Ask Keycloak what a token may do",
		Long: `Ask Keycloak, or another engine, what a token may do, in the same way as the umaauthz library does.

Exit codes: 0 allowed or passed, 1 denied or failed, 2 bad usage, setting or file, 3 no answer.`,
		Example: `  export KEYCLOAK_URL=https://sso.example.com KEYCLOAK_REALM=acme KEYCLOAK_RESOURCE_SERVER_ID=api
  export RBAC_TOKEN=$(rbacctl token --user alice --client-id rbacctl)
  rbacctl check admin_ui#view`,
		Version: version(),
	}
	addGroup(root, "Available Commands:\n\nAsk and enforce", checkcmd.New(a), permissionscmd.New(a), tokencmd.New(a), resourcecmd.New(a), servecmd.New(a), mcpcmd.New(a), relaycmd.New(a))
	addGroup(root, "Find out why", realmcmd.New(a), whocancmd.New(a), auditcmd.New(a), doctorcmd.New(a))
	addGroup(root, "Develop and test", devcmd.New(a), matrixcmd.New(a), routescmd.New(a), paritycmd.New(a))
	return root
}

// addGroup adds commands that the help lists under one title.
func addGroup(root *cobra.Command, title string, commands ...*cobra.Command) {
	root.AddGroup(&cobra.Group{ID: title, Title: title + ":"})
	for _, cmd := range commands {
		cmd.GroupID = title
	}
	root.AddCommand(commands...)
}

// release is set by the linker in "make dist" and in the Dockerfile.
var release string

// version is the release, or else the module's version, which the go command derives from the tag or
// the commit.
func version() string {
	info, ok := debug.ReadBuildInfo()
	if !ok {
		return "unknown"
	}
	return cmp.Or(release, info.Main.Version) + " " + info.GoVersion
}
