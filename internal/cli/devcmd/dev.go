// Package devcmd is "rbacctl dev".
package devcmd

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/netip"
	"regexp"
	"strings"

	"github.com/spf13/cobra"

	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/internal/cli/app"
	"github.com/umaauthz/rbac/internal/cli/realmsource"
	"github.com/umaauthz/rbac/internal/standin"
	"github.com/umaauthz/rbac/internal/standin/filerealm"
)

type options struct {
	file, client, listen, passwordFile string
	asJSON                             bool
	vars                               *realmsource.Vars
}

// New returns the command.
func New(a *app.App) *cobra.Command {
	var o options
	cmd := &cobra.Command{
		Use:   "dev --realm-file FILE",
		Short: "Serve a realm's file as a stand-in Keycloak, for development",
		Long: `Serve a realm's import file or export as a stand-in Keycloak on loopback, until Ctrl-C or SIGTERM.

The file's users and clients can log in, and its policies decide. A request that the file is not enough
to decide is denied, with a warning. There are no browser logins or refresh tokens. Of the admin API
there are only the events, which tell of revoked tokens and changed resources.

The printed service secret opens only the stand-in. With it a service can push attributes, check
resources without scopes, and create and share objects, which last until the stand-in stops.

Exit codes: 0 stopped by a signal; 2 bad usage, file or address.`,
		Example: `  rbacctl dev --realm-file realm.json
  rbacctl dev --realm-file export/ --listen 127.0.0.1:0 --json`,
		Args: app.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if !cmd.Flags().Changed("realm-file") {
				o.file = a.Getenv(settings.RealmFile)
			}
			if o.file == "" {
				return app.UsageError(cmd, "give the realm with --realm-file")
			}
			addr, ok := loopbackAddress(o.listen)
			if !ok {
				return app.UsageError(cmd, "--listen takes a port on loopback, such as 127.0.0.1:8080: the stand-in is not for other machines")
			}
			return o.run(cmd, a, addr)
		},
	}
	app.OnceFlag(cmd, &o.file, "realm-file", "the realm's import `file`, or an export's file or folder ($"+settings.RealmFile+")")
	app.OnceFlag(cmd, &o.client, "client", "the `id` of the resource server to print, where the realm has several")
	app.OnceFlag(cmd, &o.passwordFile, "default-password-file", "a `file` with the password of users, and the secret of clients, that have none; - is standard input")
	cmd.Flags().StringVar(&o.listen, "listen", "127.0.0.1:8080", "the loopback `address` to listen on; port 0 takes a free one")
	o.vars = realmsource.VarFlag(cmd)
	app.JSONFlag(cmd, &o.asJSON)
	return cmd
}

// loopbackAddress accepts HOST:PORT, :PORT or PORT. It never looks up a host name, so a name cannot
// lead to another interface.
func loopbackAddress(typed string) (string, bool) {
	host, port, err := net.SplitHostPort(typed)
	if err != nil {
		host, port = "", typed
	}
	if host == "" || strings.EqualFold(host, "localhost") {
		host = "127.0.0.1"
	}
	addr, err := netip.ParseAddrPort(net.JoinHostPort(host, port))
	return addr.String(), err == nil && addr.Addr().IsLoopback()
}

func (o *options) run(cmd *cobra.Command, a *app.App, addr string) error {
	realm, err := o.load(cmd, a)
	if err != nil {
		return err
	}
	server, err := standin.Start(standin.Config{RealmName: realm.Name(), Realm: realm, Events: realm.Events(), Addr: addr})
	if err != nil {
		return fmt.Errorf("%w\nchoose another port with --listen; port 0 takes a free one", err)
	}
	defer server.Close()
	if err := o.announce(a, realm, server); err != nil {
		return err
	}
	<-cmd.Context().Done()
	return nil
}

func (o *options) load(cmd *cobra.Command, a *app.App) (*filerealm.Realm, error) {
	password, err := o.defaultPassword(cmd.Context(), a)
	if err != nil {
		return nil, err
	}
	vars, err := o.vars.Values(a)
	if err != nil {
		return nil, err
	}
	opts := filerealm.Options{
		Client: o.client, Vars: vars, DefaultPassword: password, ServiceSecret: standin.ServiceSecret,
		Warn: func(text string) { a.Log.Warn(a.Safe(text)) },
	}
	// Only the flag selects the realm, because the variable may be left over from work on another
	// one.
	if flag := cmd.Flag("realm"); flag != nil && flag.Changed {
		opts.Realm = flag.Value.String()
	}
	return filerealm.Load(o.file, opts)
}

func (o *options) defaultPassword(ctx context.Context, a *app.App) (string, error) {
	if o.passwordFile == "" {
		return "", nil
	}
	return a.ReadSecret(ctx, app.Secret{Flag: "--default-password-file", Path: o.passwordFile})
}

// ready is the output of --json.
type ready struct {
	StandIn bool              `json:"standIn"`
	URL     string            `json:"url"`
	Issuer  string            `json:"issuer"`
	Env     map[string]string `json:"env"`
}

func (o *options) announce(a *app.App, realm *filerealm.Realm, server *standin.Server) error {
	users, lackPassword := realm.Users()
	fmt.Fprintf(a.Stderr, "This is a stand-in, not Keycloak: for development only. Users who can log in: %d. Ctrl-C stops it.\n", users)
	if lackPassword > 0 {
		fmt.Fprintf(a.Stderr, "Users without a password: %d. --default-password-file gives them one.\n", lackPassword)
	}
	env := [][2]string{{settings.KeycloakURL, server.URL()}, {settings.Realm, realm.Name()}, {settings.ResourceServerID, realm.ResourceServer()}}
	client, public := realm.LoginClient()
	if client == "" {
		fmt.Fprintln(a.Stderr, `No client takes passwords: set "directAccessGrantsEnabled": true on one.`)
	} else if env = append(env, [2]string{settings.ClientID, client}); !public {
		fmt.Fprintf(a.Stderr, "To log in, also set %s to the secret of client %s.\n", settings.ClientSecret, a.Safe(client))
	}
	// The file's own secret is not printed, because the file may be the export of a real realm.
	env = append(env, [2]string{settings.ServiceClientSecret, standin.ServiceSecret})
	if events := realm.Events(); events.Enabled && events.AdminEnabled {
		fmt.Fprintf(a.Stderr, "To follow events, set %s=events.\n", settings.Sync)
		if !realm.ServerReadsEvents() {
			fmt.Fprintf(a.Stderr, "For that, the service account of %s needs the role view-events of the client realm-management, which the file does not give its tokens.\n",
				a.Safe(realm.ResourceServer()))
		}
	}
	line := ready{StandIn: true, URL: server.URL(), Issuer: server.Issuer(), Env: map[string]string{}}
	var exports strings.Builder
	for _, v := range env {
		line.Env[v[0]] = v[1]
		fmt.Fprintf(&exports, "export %s=%s\n", v[0], shellWord(a.Safe(v[1])))
	}
	if o.asJSON {
		return a.PrintJSON(line)
	}
	_, err := io.WriteString(a.Stdout, exports.String())
	return err
}

// shellWord quotes a name from the realm's file, so that a shell treats it as plain text when it is
// pasted.
func shellWord(text string) string {
	if regexp.MustCompile(`^[\w./:-]+$`).MatchString(text) {
		return text
	}
	return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'"
}
