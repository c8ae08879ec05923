// Package personas gives a command the tokens of the people and services that it checks for.
//
// A command adds Flags, calls Load, says whom it will Need, and then asks for each Token.
package personas

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/internal/cli/app"
	"github.com/umaauthz/rbac/internal/keycloak"
	"github.com/umaauthz/rbac/internal/keycloak/login"
)

// Flags are --personas and --persona.
type Flags struct {
	file       string
	tokenFiles []string
}

// Add declares the flags.
func (f *Flags) Add(cmd *cobra.Command) {
	app.OnceFlag(cmd, &f.file, app.FlagPersonas, "read how each persona logs in from this YAML `file`")
	cmd.Flags().StringArrayVar(&f.tokenFiles, "persona", nil,
		"a persona's ready token, as `NAME=TOKENFILE`; may be repeated (default $RBAC_TOKEN_<NAME>)")
}

// Given reports whether either flag was used.
func (f *Flags) Given() bool { return f.file != "" || len(f.tokenFiles) > 0 }

// A Set holds the personas of one run. Token is safe for concurrent use, once Need has returned.
type Set struct {
	app     *app.App
	names   []string
	entries map[string]entry
	sources map[string]*login.Source
	client  *keycloak.Client // made for the first persona that logs in
}

// Load reads the personas file. It reads no secret and sends nothing. The caller must call Close.
func (f *Flags) Load(a *app.App) (*Set, error) {
	s := &Set{app: a, entries: map[string]entry{}, sources: map[string]*login.Source{}}
	if f.file != "" {
		entries, err := readFile(f.file)
		if err != nil {
			return nil, fmt.Errorf("--personas: %w", err)
		}
		var variables []string
		for _, e := range entries {
			s.add(e)
			variables = append(variables, e.password.env, e.clientSecret.env, e.token.env)
		}
		a.WarnOfUnknownVariables(variables...)
	}
	seen := map[string]bool{}
	for _, value := range f.tokenFiles {
		name, path, _ := strings.Cut(value, "=")
		if name == "" || path == "" {
			return nil, errors.New("--persona takes NAME=TOKENFILE; a file of personas goes after --personas")
		}
		if seen[name] {
			return nil, fmt.Errorf("--persona names %.60q twice", name)
		}
		seen[name] = true
		s.add(entry{name: name, token: secret{label: "--persona " + name, file: path}})
	}
	return s, nil
}

func (s *Set) add(e entry) {
	if _, known := s.entries[e.name]; !known {
		s.names = append(s.names, e.name)
	}
	s.entries[e.name] = e
}

// Names lists the personas of the file and of --persona, in that order.
func (s *Set) Names() []string { return slices.Clone(s.names) }

// TokenVariable is the variable that holds the token of a persona that no flag or file gives.
func TokenVariable(name string) string {
	return settings.Token + "_" + strings.Map(func(r rune) rune {
		if 'A' <= r && r <= 'Z' || '0' <= r && r <= '9' {
			return r
		}
		return '_'
	}, strings.ToUpper(name))
}

// Need reads the secrets of these personas. Its error names every persona that has none. It sends
// nothing.
func (s *Set) Need(ctx context.Context, names ...string) error {
	var problems []error
	var missing []string
	owners := map[string]string{} // by variable
	for _, name := range names {
		e, known := s.entries[name]
		if !known {
			variable := TokenVariable(name)
			if s.app.Getenv(variable) == "" {
				missing = append(missing, name)
				continue
			}
			if owner, taken := owners[variable]; taken && owner != name {
				problems = append(problems, fmt.Errorf("personas %.60q and %.60q would share %s; use --persona for one", owner, name, variable))
			}
			owners[variable] = name
			e = entry{name: name, token: secret{label: variable, env: variable}}
		}
		if s.sources[name] == nil {
			var err error
			s.sources[name], err = s.open(ctx, e)
			problems = append(problems, err)
		}
	}
	if len(missing) > 0 {
		problems = append(problems, fmt.Errorf("no credentials for %.2000s; give them in --personas FILE, as --persona NAME=TOKENFILE, or in a variable such as %.80s",
			strings.Join(missing, ", "), TokenVariable(missing[0])))
	}
	return errors.Join(problems...)
}

// Token returns a persona's access token, which is empty for an anonymous one. It logs in on first
// use, and again when the token nears its expiry. A failed login is not tried again, so that a
// wrong password cannot lock the account. Its errors are those of app.Login.
func (s *Set) Token(ctx context.Context, name string) (string, error) {
	source := s.sources[name]
	if source == nil {
		return "", fmt.Errorf("no credentials for %.60q", name)
	}
	token, err := source.Token(ctx)
	if err != nil {
		return "", fmt.Errorf("persona %.60q: %w", name, err)
	}
	return token, nil
}

// Close drops the idle connections.
func (s *Set) Close() {
	if s.client != nil {
		s.client.Close()
	}
}

// Refused reports whether an error of Token means that Keycloak judged the login and said no.
func Refused(err error) bool { return errors.Is(err, app.Failed) }
