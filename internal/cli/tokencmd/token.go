// Package tokencmd is "rbacctl token".
package tokencmd

import (
	"cmp"
	"context"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/internal/cli/app"
	"github.com/umaauthz/rbac/internal/keycloak/login"
)

type options struct {
	user, clientID           string
	scopes                   []string
	passwordFile, secretFile string
	json                     bool
}

// tokenJSON is the output of --json. It leaves out the refresh and ID tokens, which nobody asked for.
type tokenJSON struct {
	AccessToken string `json:"access_token"`
	TokenType   string `json:"token_type"`
	ExpiresIn   int64  `json:"expires_in"`
	Scope       string `json:"scope"`
}

// New returns the command.
func New(a *app.App) *cobra.Command {
	var opts options
	cmd := &cobra.Command{
		Use:   "token",
		Short: "Log in and print an access token",
		Long: `Log in and print an access token. With --user, it logs in as that person, by password.
Without --user, it logs in as the client itself, with the client's secret.

A password or secret comes from its file, else from RBAC_PASSWORD or RBAC_CLIENT_SECRET,
else from a prompt. No flag takes one, because other users of a machine can see flags.

Exit codes: 0 logged in, 1 refused, 2 bad usage, setting or file, 3 no answer.`,
		Example: `  export RBAC_TOKEN=$(rbacctl token --user alice --client-id rbacctl)
  rbacctl token --user alice --password-file password.txt --env-file .env
  rbacctl token --client-id billing --client-secret-file /run/secrets/billing --json`,
		Args:              app.NoArgs,
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE: func(cmd *cobra.Command, _ []string) error {
			// An unset shell variable must not turn a person's login into the service account's.
			if opts.user == "" && (cmd.Flags().Changed("user") || opts.passwordFile != "") {
				return app.UsageError(cmd, "a login by password needs a name after --user")
			}
			return run(cmd.Context(), a, opts)
		},
	}
	app.OnceFlag(cmd, &opts.user, "user", "log in as the person of this `name`")
	app.OnceFlag(cmd, &opts.clientID, "client-id", "log in through the client of this `id` (default $RBAC_CLIENT_ID, else the resource server)")
	app.OnceFlag(cmd, &opts.passwordFile, "password-file", "read the password from this `file`; - is standard input")
	app.OnceFlag(cmd, &opts.secretFile, "client-secret-file", "read the client's secret from this `file`; - is standard input")
	cmd.Flags().StringSliceVar(&opts.scopes, "scope", nil, "OAuth `scopes` to ask for, such as openid")
	app.JSONFlag(cmd, &opts.json)
	return cmd
}

func run(ctx context.Context, a *app.App, opts options) error {
	client, err := app.NewLoginClient(a.Getenv)
	if err != nil {
		return err
	}
	defer client.Close()
	credentials, err := readCredentials(ctx, a, opts)
	if err != nil {
		return err
	}
	token, err := app.Login(ctx, client, credentials)
	if err != nil {
		return err
	}
	if opts.json {
		return a.PrintJSON(tokenJSON{token.AccessToken, token.TokenType, token.ExpiresIn, token.Scope})
	}
	_, err = fmt.Fprintln(a.Stdout, token.AccessToken)
	return err
}

func readCredentials(ctx context.Context, a *app.App, opts options) (c login.Credentials, err error) {
	c.User, c.Scope = opts.user, strings.Join(opts.scopes, " ")
	if c.ClientID = cmp.Or(opts.clientID, a.DefaultClientID()); c.ClientID == "" {
		return c, fmt.Errorf("no client to log in through: use --client-id or set %s", settings.ClientID)
	}
	secret := app.Secret{Flag: "--client-secret-file", Path: opts.secretFile, Env: settings.ClientSecret}
	if c.User == "" {
		secret.Prompt = fmt.Sprintf("the secret of client %q (a person logs in with --user)", c.ClientID)
	}
	if c.ClientSecret, err = a.ReadSecret(ctx, secret); err != nil || c.User == "" {
		return c, err
	}
	c.Password, err = a.ReadSecret(ctx, app.Secret{
		Flag: "--password-file", Path: opts.passwordFile, Env: settings.Password,
		Prompt: fmt.Sprintf("the password of %q", c.User),
	})
	return c, err
}
