package realmsource

import (
	"cmp"
	"context"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/internal/cli/app"
	"github.com/umaauthz/rbac/internal/keycloak/login"
	"github.com/umaauthz/rbac/internal/realm/admin"
	"github.com/umaauthz/rbac/internal/realm/eval"
	"github.com/umaauthz/rbac/internal/realm/export"
)

// flagOf turns RBAC_ADMIN_USER into admin-user.
func flagOf(variable string) string {
	return strings.ToLower(strings.ReplaceAll(strings.TrimPrefix(variable, "RBAC_"), "_", "-"))
}

// serverFlags adds a flag for each of the admin's variables that is no secret.
func serverFlags(cmd *cobra.Command) {
	for variable, usage := range map[string]string{
		settings.AdminToken + settings.FileSuffix:        "read the running server with the admin token in this `file`",
		settings.AdminUser:                               "read the running server as this `user`",
		settings.AdminPassword + settings.FileSuffix:     "the `file` with that user's password",
		settings.AdminClientID:                           "read the running server as this `client`, or log the user in through it",
		settings.AdminClientSecret + settings.FileSuffix: "the `file` with that client's secret",
		settings.AdminRealm:                              "the `realm` of that user or client, such as master",
	} {
		app.OnceFlag(cmd, new(string), flagOf(variable), usage+" ($"+variable+")")
	}
}

// LoadUser is like Load, for a question about one user. It does not ask a running server to list all
// its users.
func (s *Source) LoadUser(a *app.App, user string) (*eval.Model, error) {
	if s.FromFile(a) {
		return s.Load(a)
	}
	realm, err := s.readServer(s.cmd.Context(), a, user)
	if err != nil {
		return nil, err
	}
	return s.Compile(a, realm)
}

// ServerFlags adds the admin's login and all of ModelFlags, for a command that is always about the
// running server.
func ServerFlags(cmd *cobra.Command) *Source {
	s := ModelFlags(cmd)
	serverFlags(cmd)
	return s
}

// For returns a Source for one resource server, whose models use the same time as those of s.
func (s *Source) For(client string) *Source {
	_ = s.stopClock() // Compile reports a bad --at
	other := *s
	other.client = client
	return &other
}

// readServer reads the realm from the running server. If user is set, it leaves out the other
// people.
func (s *Source) readServer(ctx context.Context, a *app.App, user string) (*export.Realm, error) {
	opts, err := s.Admin(ctx, a)
	if err != nil {
		return nil, err
	}
	opts.User = user
	return ReadServer(ctx, opts)
}

// ReadServer is admin.Read with the exit code of a command.
func ReadServer(ctx context.Context, opts admin.Options) (*export.Realm, error) {
	realm, err := admin.Read(ctx, opts)
	if err != nil {
		// The error is not wrapped, because the exit code of a refused login would look like a
		// denial.
		return nil, app.NoAnswer.Errorf("%s", err.Error())
	}
	return realm, nil
}

// Admin returns where the server is and how to log in to it. It asks for a missing password.
func (s *Source) Admin(ctx context.Context, a *app.App) (opts admin.Options, err error) {
	byLogin, byToken := s.adminGiven(a)
	needed := fmt.Sprintf("set %s, %s or %s for an admin with the roles %s", settings.AdminUser, settings.AdminClientID, settings.AdminToken, admin.Roles)
	switch {
	case byLogin && byToken:
		return opts, app.UsageError(s.cmd, "give an admin token or an admin login, not both: look at the RBAC_ADMIN_ variables")
	case !byLogin && !byToken && s.cmd.Flags().Lookup("realm-file") == nil:
		return opts, app.UsageError(s.cmd, "this command reads the running server: %s", needed)
	case !byLogin && !byToken:
		return opts, app.UsageError(s.cmd, "no realm: give --realm-file or set %s; or, to read the running server, %s", settings.RealmFile, needed)
	}
	env := settings.NewReader(a.Getenv)
	opts = admin.Options{Client: s.client, Options: app.KeycloakOptions(env), SkipObjects: true, Object: s.Object, Service: login.Account{
		ClientID: cmp.Or(env.Text(settings.ServiceClientID), env.Text(settings.ResourceServerID)),
		Secret:   env.Text(settings.ServiceClientSecret), SecretFile: env.Text(settings.ServiceSecretFile),
	}}
	if err := cmp.Or(env.Err(), opts.Validate()); err != nil {
		return opts, err
	}
	if byToken {
		opts.Token, err = s.givenToken(ctx, a)
	} else {
		opts.Token, err = s.loginToken(ctx, a)
	}
	return opts, err
}

func (s *Source) adminGiven(a *app.App) (byLogin, byToken bool) {
	return s.option(a, settings.AdminUser) != "" || s.option(a, settings.AdminClientID) != "",
		s.option(a, settings.AdminToken+settings.FileSuffix) != "" || a.Getenv(settings.AdminToken) != ""
}

// option returns the value of the variable's flag if that was given, and otherwise of the variable.
func (s *Source) option(a *app.App, variable string) string {
	if flag := s.cmd.Flags().Lookup(flagOf(variable)); flag != nil && flag.Changed {
		return flag.Value.String()
	}
	return a.Getenv(variable)
}

func (s *Source) secret(ctx context.Context, a *app.App, variable, prompt string) (string, error) {
	file := variable + settings.FileSuffix
	source := file
	if s.cmd.Flags().Changed(flagOf(file)) {
		source = "--" + flagOf(file)
	}
	return a.ReadSecret(ctx, app.Secret{Flag: source, Path: s.option(a, file), Env: variable, Prompt: prompt})
}

type tokenFunc = func(context.Context) (string, error)

func (s *Source) givenToken(ctx context.Context, a *app.App) (tokenFunc, error) {
	text, err := s.secret(ctx, a, settings.AdminToken, "")
	if err != nil {
		return nil, err
	}
	token, err := app.ParseToken(text)
	if err != nil {
		return nil, fmt.Errorf("the admin token %w", err)
	}
	return func(context.Context) (string, error) { return token, nil }, nil
}

// loginToken asks for the secrets once, and logs in anew for each token.
func (s *Source) loginToken(ctx context.Context, a *app.App) (_ tokenFunc, err error) {
	who := login.Credentials{User: s.option(a, settings.AdminUser), ClientID: cmp.Or(s.option(a, settings.AdminClientID), "admin-cli")}
	secretPrompt := "the admin client's secret"
	if who.User != "" {
		secretPrompt = "" // a user may log in through a public client
		if who.Password, err = s.secret(ctx, a, settings.AdminPassword, "the admin's password"); err != nil {
			return nil, err
		}
	}
	if who.ClientSecret, err = s.secret(ctx, a, settings.AdminClientSecret, secretPrompt); err != nil {
		return nil, err
	}
	client, err := app.NewLoginClient(func(name string) string {
		if name == settings.Realm {
			return cmp.Or(s.option(a, settings.AdminRealm), a.Getenv(name))
		}
		return a.Getenv(name)
	})
	if err != nil {
		return nil, err
	}
	return func(ctx context.Context) (string, error) {
		defer client.Close()
		token, err := app.Login(ctx, client, who)
		if err != nil {
			return "", fmt.Errorf("as the admin (set by %s, %s and %s, which is master for the server's own admin): %w",
				settings.AdminUser, settings.AdminClientID, settings.AdminRealm, err)
		}
		return token.AccessToken, nil
	}, nil
}
