// Package realmsource loads a realm for a command, from a file or from a running server. It also
// declares the flags that such commands share.
package realmsource

import (
	"cmp"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/internal/cli/app"
	"github.com/umaauthz/rbac/internal/realm/eval"
	"github.com/umaauthz/rbac/internal/realm/export"
	"github.com/umaauthz/rbac/internal/realm/lint"
)

// A Source holds the flags that choose a realm, and what of it to evaluate.
type Source struct {
	// Lenient lets a realm with fatal problems load, for a command that lists them.
	Lenient bool
	// SampleObjects is passed on to eval.Options, which describes it.
	SampleObjects bool
	// Object is the name that a question is about. A server's other objects are not read in full.
	Object string

	cmd                           *cobra.Command
	file, client, tokenClient, at string
	tokenScopes                   []string
	now                           time.Time
	vars                          *Vars
}

// Flags adds --realm-file, the admin's login, and all of ModelFlags.
func Flags(cmd *cobra.Command) *Source {
	s := ModelFlags(cmd)
	s.sourceFlags()
	return s
}

func (s *Source) sourceFlags() {
	serverFlags(s.cmd)
	app.OnceFlag(s.cmd, &s.file, "realm-file", "read the realm from this import or export `file`, or folder ($"+settings.RealmFile+")")
}

// ModelFlags adds the flags that Compile reads, for a command that names its files otherwise.
func ModelFlags(cmd *cobra.Command) *Source {
	s := &Source{cmd: cmd, vars: VarFlag(cmd)}
	app.OnceFlag(cmd, &s.client, "client", "the resource server's client `id`, where the realm has several")
	app.OnceFlag(cmd, &s.tokenClient, "token-client-id", "the client `id` that users log in through (default: the resource server)")
	cmd.Flags().StringSliceVar(&s.tokenScopes, "token-scope", nil, "an optional client `scope` that the login asks for")
	app.OnceFlag(cmd, &s.at, "at", "the `time` for time policies, in the server's zone: 2030-01-31T09:00:00+01:00 (default: now, UTC)")
	return s
}

// File returns the realm's path, or "" if the running server is meant.
func (s *Source) File(a *app.App) string { return cmp.Or(s.file, a.Getenv(settings.RealmFile)) }

// FromFile reports whether a file is meant. That holds for an empty --realm-file too, which Read refuses.
func (s *Source) FromFile(a *app.App) bool {
	return s.File(a) != "" || s.cmd.Flags().Changed("realm-file")
}

// Load reads the realm and compiles it.
func (s *Source) Load(a *app.App) (*eval.Model, error) {
	realm, err := s.Read(a)
	if err != nil {
		return nil, err
	}
	return s.Compile(a, realm)
}

// Read returns the realm from its file, or else from the running server.
func (s *Source) Read(a *app.App) (*export.Realm, error) { return s.Inspect(a, nil) }

// Inspect is Read, and also checks a file into shapes, even if it then returns an error.
func (s *Source) Inspect(a *app.App, shapes *lint.Shapes) (*export.Realm, error) {
	if s.file == "" && s.cmd.Flags().Changed("realm-file") {
		return nil, app.UsageError(s.cmd, "give the realm's file after --realm-file")
	}
	if path := s.File(a); path != "" {
		return s.inspectFile(a, path, shapes)
	}
	return s.readServer(s.cmd.Context(), a, "")
}

// ReadFile reads the realm at path. If the file holds several realms, KEYCLOAK_REALM selects one. If
// it holds only one, that realm is loaded even if the environment names another.
func (s *Source) ReadFile(a *app.App, path string) (*export.Realm, error) {
	return s.inspectFile(a, path, nil)
}

// ReadImportable is ReadFile for a command that writes the file's authorization settings to a server.
// It refuses settings that Keycloak would not import: the reader skips a misspelt key, so writing
// them would drop a restriction in silence. Mistakes in the rest of a realm do not count.
func (s *Source) ReadImportable(a *app.App, path string) (*export.Realm, error) {
	var shapes lint.Shapes
	realm, err := s.inspectFile(a, path, &shapes)
	if err != nil {
		return nil, err
	}
	client := ""
	if servers := eval.ResourceServers(realm); len(servers) > 1 {
		client = s.Client(a, realm)
	}
	if err := shapes.SettingsError(client); err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return realm, nil
}

// inspectFile is ReadFile, and also fills shapes unless that is nil. A pipe can be read only once.
func (s *Source) inspectFile(a *app.App, path string, shapes *lint.Shapes) (*export.Realm, error) {
	vars, err := s.vars.Values(a)
	if err != nil {
		return nil, err
	}
	read := func(name string) (*export.Realm, error) {
		if shapes == nil {
			return export.Read(path, name, vars)
		}
		*shapes = lint.Shapes{}
		return export.Inspect(path, name, vars, shapes.Check)
	}
	name := a.Getenv(settings.Realm)
	realm, err := read(name)
	if err != nil && name != "" && !s.cmd.Flags().Changed("realm") {
		if only, again := read(""); again == nil {
			return only, nil
		}
	}
	return realm, err
}

// Compile builds the model of the chosen resource server. All models of one Source use the same
// time, so that a time policy gives the same answer for every user and file.
func (s *Source) Compile(a *app.App, realm *export.Realm) (*eval.Model, error) {
	if err := s.stopClock(); err != nil {
		return nil, err
	}
	client := s.Client(a, realm)
	if servers := eval.ResourceServers(realm); client == "" && len(servers) > 1 {
		return nil, app.UsageError(s.cmd, "the realm has several resource servers: give --client, one of %s", list(servers))
	}
	return eval.Compile(realm, eval.Options{
		Client: client, TokenClient: s.tokenClient, OptionalScopes: s.tokenScopes,
		Now: func() time.Time { return s.now }, Lenient: s.Lenient, SampleObjects: s.SampleObjects,
	})
}

// Client returns --client, or else KEYCLOAK_RESOURCE_SERVER_ID if the realm has that resource
// server.
func (s *Source) Client(a *app.App, realm *export.Realm) string {
	if s.client != "" {
		return s.client
	}
	configured := a.Getenv(settings.ResourceServerID)
	for _, id := range eval.ResourceServers(realm) {
		if id == configured {
			return id
		}
	}
	return ""
}

func (s *Source) stopClock() (err error) {
	switch {
	case !s.now.IsZero():
	case s.at == "":
		s.now = time.Now().UTC()
	default:
		if s.now, err = time.Parse(time.RFC3339, s.at); err != nil {
			return app.UsageError(s.cmd, "--at must look like 2030-01-31T09:00:00Z")
		}
	}
	return nil
}
