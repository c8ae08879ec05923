// Package realm decides as Keycloak does, from a realm's file and without a server.
//
// It reads an import file, an export of kc.sh, the console's partial export, or a client's
// authorization settings. Where the file cannot tell, as with a script policy, the verdict is
// Unknown, with the cause. Texts hold the realm's names as they are: escape them for display.
package realm

import (
	"fmt"
	"slices"
	"time"

	"github.com/umaauthz/rbac/internal/realm/eval"
	"github.com/umaauthz/rbac/internal/realm/export"
	"github.com/umaauthz/rbac/umaauthz"
)

// Options choose what is evaluated. The zero value suits a file with one realm and one resource server.
type Options struct {
	// Realm names one of several realms in an export.
	Realm string
	// Client is the client id of one of several resource servers.
	Client string
	// TokenClient is the client that users log in through. The default is the resource server.
	TokenClient string
	// OptionalScopes are the optional client scopes that their login asks for.
	OptionalScopes []string
	// Now is the server's clock, in the server's zone. The default is the present time in UTC.
	Now func() time.Time
}

// A Realm is one resource server of a realm. It is safe for concurrent use.
type Realm struct{ model *eval.Model }

// Load reads a file, or the folder of an export.
func Load(path string, opts Options) (*Realm, error) {
	file, err := export.Read(path, opts.Realm)
	if err != nil {
		return nil, err
	}
	return compile(path, file, opts)
}

// Parse is Load for a file's content.
func Parse(content []byte, opts Options) (*Realm, error) {
	const name = "realm file"
	file, err := export.Parse(content, opts.Realm)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	return compile(name, file, opts)
}

func compile(name string, file *export.Realm, opts Options) (*Realm, error) {
	model, err := eval.Compile(file, eval.Options{
		Client: opts.Client, TokenClient: opts.TokenClient, OptionalScopes: opts.OptionalScopes, Now: opts.Now,
	})
	if err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	return &Realm{model}, nil
}

// Users lists the names of the file's users. A partial export has only service accounts, and
// authorization settings have none.
func (r *Realm) Users() []string { return slices.Clone(r.model.Users()) }

// Pairs lists each resource with each of its scopes, or with no scope where it has none.
func (r *Realm) Pairs() []umaauthz.Pair { return append([]umaauthz.Pair{}, r.model.Pairs()...) }

// User simulates the token that a user would get. It fails for a user that the file does not hold.
func (r *Realm) User(name string) (*Subject, error) {
	subject, err := r.model.User(name)
	if err != nil {
		return nil, err
	}
	return &Subject{r.model, subject}, nil
}

// Claims takes a token's payload, as decoded from JSON. It verifies nothing, and keeps the map.
func (r *Realm) Claims(claims map[string]any) *Subject {
	return &Subject{r.model, r.model.Bearer(claims)}
}
