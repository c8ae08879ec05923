// Package filerealm lets the stand-in Keycloak serve a realm's file. The file's users and clients
// can log in, and package eval decides their requests by the file's policies.
package filerealm

import (
	"cmp"
	"errors"
	"fmt"
	"strings"
	"sync"

	"github.com/umaauthz/rbac/internal/realm/eval"
	"github.com/umaauthz/rbac/internal/realm/export"
	"github.com/umaauthz/rbac/internal/standin"
)

// Options choose what Load serves.
type Options struct {
	// Realm names one of several realms in an export.
	Realm string
	// Client names the main resource server, if the realm has several. The others answer requests too.
	Client string
	// Vars fill the file's placeholders.
	Vars export.Vars
	// DefaultPassword logs in the users and clients that have no password or secret in the file.
	DefaultPassword string
	// ServiceSecret, if set, logs in the main resource server as its own secret does.
	ServiceSecret string
	// Warn is called once for each problem met while serving, such as an answer that cannot be worked
	// out from the file. The text holds no secret, and is not escaped.
	Warn func(text string)
}

// A Realm is a standin.Realm that is read from a file.
type Realm struct {
	opts    Options
	main    *eval.Model
	servers map[string]server // by client id
	secrets *export.Secrets
	events  export.Events
	warned  sync.Map

	mu     sync.Mutex
	edited map[string]*export.User // by name
}

// Load reads an import file or an export.
func Load(path string, opts Options) (*Realm, error) {
	file, err := export.Read(path, opts.Realm, opts.Vars)
	if err != nil {
		return nil, err
	}
	r := &Realm{opts: opts, servers: map[string]server{}, edited: map[string]*export.User{}}
	if err := r.compile(file); err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	if r.secrets, err = export.ReadSecrets(path, file.Name, opts.Vars); err != nil {
		return nil, err
	}
	if r.events, err = export.ReadEvents(path, file.Name, opts.Vars); err != nil {
		return nil, err
	}
	return r, nil
}

func (r *Realm) compile(file *export.Realm) (err error) {
	switch {
	case file.Lacks.Clients:
		return errors.New("holds only authorization settings, so nobody could log in: give the realm's import file or export")
	case !file.Enabled.Or(true):
		return errors.New(`the realm is disabled: set "enabled": true`)
	}
	if r.main, err = eval.Compile(file, eval.Options{Client: r.opts.Client}); err != nil {
		return err
	}
	for _, id := range eval.ResourceServers(file) {
		model := r.main
		if id != r.ResourceServer() {
			if model, err = eval.Compile(file, eval.Options{Client: id}); err != nil {
				return err
			}
		}
		if r.servers[id], err = newServer(model); err != nil {
			return err
		}
	}
	return nil
}

// Name is the realm's name.
func (r *Realm) Name() string { return r.main.File.Name }

// ResourceServer is the client id of the main resource server.
func (r *Realm) ResourceServer() string { return r.main.Server.ClientID }

// Events are the file's settings, for standin.Config.
func (r *Realm) Events() *standin.EventSettings { return new(standin.EventSettings(r.events)) }

// ServerReadsEvents reports whether the tokens of the main resource server's service account open the events.
func (r *Realm) ServerReadsEvents() bool {
	user, err := r.serviceAccount(r.main.Client(r.ResourceServer()), standin.Credentials{})
	if err != nil {
		return false
	}
	issuer, err := r.main.NewIssuer(r.ResourceServer())
	if err != nil {
		return false
	}
	roles := r.main.Simulate(user, issuer).TokenRoles
	return roles[eval.Role{Client: "realm-management", Name: "view-events"}] || roles[eval.Role{Client: "realm-management", Name: "manage-events"}]
}

// ServerSecret is the main resource server's secret, or "" if the file has none.
func (r *Realm) ServerSecret() string { return r.secrets.Clients[r.ResourceServer()] }

// Users counts the enabled people who can log in, and those who cannot because they have no
// password.
func (r *Realm) Users() (canLogIn, lackPassword int) {
	for _, name := range r.main.Users() {
		switch user := r.main.LookupUser(name); {
		case !bool(user.Enabled) || user.ServiceAccountClientID != "":
		case r.password(name) == export.Password{}:
			lackPassword++
		default:
			canLogIn++
		}
	}
	return canLogIn, lackPassword
}

// LoginClient returns a client that takes the password grant, a public one if possible, or "".
func (r *Realm) LoginClient() (id string, public bool) {
	for _, c := range r.main.File.Clients {
		// The tokens of admin-cli carry no roles.
		if c.ClientID == "admin-cli" || !c.Enabled.Or(true) || bool(!c.DirectAccessGrantsEnabled || c.BearerOnly || c.ConsentRequired) {
			continue
		}
		if c.PublicClient {
			return c.ClientID, true
		}
		id = cmp.Or(id, c.ClientID)
	}
	return id, false
}

func (r *Realm) warn(parts ...string) {
	text := strings.Join(parts, ": ")
	if _, again := r.warned.LoadOrStore(text, true); !again && r.opts.Warn != nil {
		r.opts.Warn(text)
	}
}
