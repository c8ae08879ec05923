package personas

import (
	"cmp"
	"context"
	"fmt"
	"regexp"

	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/internal/cli/app"
	"github.com/umaauthz/rbac/internal/keycloak/login"
)

const maxTokenFile = 1 << 20

// open reads a persona's secrets, and returns the source of its tokens.
func (s *Set) open(ctx context.Context, e entry) (*login.Source, error) {
	if e.anonymous {
		return login.Fixed(""), nil
	}
	if e.token.given() {
		token, err := s.readToken(ctx, e.token)
		if err != nil {
			return nil, err
		}
		return login.Fixed(token), nil
	}
	credentials, err := s.readCredentials(ctx, e)
	if err == nil && s.client == nil {
		if s.client, err = app.NewLoginClient(s.app.Getenv); err != nil {
			err = fmt.Errorf("persona %.60q cannot log in: %w", e.name, err)
		}
	}
	if err != nil {
		return nil, err
	}
	return login.NewSource(func(ctx context.Context) (login.Token, error) {
		return app.Login(ctx, s.client, credentials)
	}, login.NeverRetry), nil
}

func (s *Set) readCredentials(ctx context.Context, e entry) (c login.Credentials, err error) {
	c.User, c.Scope = e.username, e.scope
	if c.ClientID = cmp.Or(e.clientID, s.app.DefaultClientID()); c.ClientID == "" {
		return c, fmt.Errorf("persona %.60q has no client to log in through: give it a client_id or set %s", e.name, settings.ClientID)
	}
	// The default secret belongs to the default client, and goes to no other.
	if e.clientID == "" && !e.clientSecret.given() && s.app.Getenv(settings.ClientSecret) != "" {
		e.clientSecret = secret{env: settings.ClientSecret}
	}
	if c.ClientSecret, err = s.readSecret(ctx, e.clientSecret); err != nil {
		return c, err
	}
	c.Password, err = s.readSecret(ctx, e.password)
	return c, err
}

func (s *Set) readSecret(ctx context.Context, from secret) (string, error) {
	if from.file == "" && from.env == "" {
		return from.inline, nil
	}
	value, err := s.app.ReadSecret(ctx, app.Secret{Flag: from.label, Path: from.file, Env: from.env})
	if err != nil || value != "" {
		return value, err
	}
	// If the text does not look like a variable's name, it may be the secret itself, so it is not
	// repeated.
	if !regexp.MustCompile(`^[A-Z_][A-Z0-9_]*$`).MatchString(from.env) {
		return "", fmt.Errorf("%s: the variable is not set; the field takes its bare name, such as ALICE_PASSWORD", from.label)
	}
	return "", fmt.Errorf("%s: the variable %s is not set", from.label, from.env)
}

func (s *Set) readToken(ctx context.Context, from secret) (token string, err error) {
	var text string
	if from.file != "" { // It may be Keycloak's whole reply, on several lines.
		var raw []byte
		raw, err = s.app.ReadText(ctx, from.label, from.file, maxTokenFile)
		text = string(raw)
	} else {
		text, err = s.readSecret(ctx, from)
	}
	if err != nil {
		return "", err
	}
	if token, err = app.ParseToken(text); err != nil {
		return "", fmt.Errorf("%s %w", from.label, err)
	}
	return token, nil
}
