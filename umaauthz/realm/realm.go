// Package realm answers permission questions as Keycloak would, from a realm's file and without a
// server. Use it to test a realm's policies, or to find out why a user is denied.
//
// [Load] reads an import file, an export of kc.sh, the admin console's partial export, the
// Kubernetes operator's KeycloakRealmImport, or a client's authorization settings, in JSON or YAML.
// [Fetch] reads a running server instead. Then choose who asks,
// with [Realm.User] or [Realm.Claims], and call [Subject.Decide] or [Subject.Explain]. To let a
// [umaauthz.Authorizer] decide from the file, give it [Realm.Backend].
//
// Some answers cannot be worked out from a file, such as that of a script policy. The verdict is
// then [Unknown], and the decision says why. Never treat it as an allow.
//
// Causes, facts and remedies contain names from the realm exactly as they are written. Escape them
// before you show them in a terminal or on a page.
package realm

import (
	"fmt"
	"slices"
	"time"

	"github.com/umaauthz/rbac/internal/check/names"
	"github.com/umaauthz/rbac/internal/realm/eval"
	"github.com/umaauthz/rbac/internal/realm/export"
	"github.com/umaauthz/rbac/umaauthz"
)

// Options choose what is evaluated. The zero value suits a file with one realm and one resource server.
type Options struct {
	// Realm is the name of the realm to read. [Fetch] always needs it. A file needs it only if it holds
	// several realms besides master.
	Realm string
	// Client is the client id of the resource server, which is the client that owns the resources and
	// policies. It is needed only if the realm has several.
	Client string
	// TokenClient is the id of the client that users log in through, whose mappers decide what their
	// tokens carry. The default is the resource server.
	TokenClient string
	// OptionalScopes are the optional client scopes that users ask for when they log in.
	OptionalScopes []string
	// Now gives the time that time policies see, in the time zone of the Keycloak server. The default
	// is the present time in UTC.
	Now func() time.Time
	// Vars are the values of the file's ${NAME} and ${NAME:default} placeholders. The environment is
	// never read. A name that suggests a secret, such as DB_PASSWORD, is not filled in.
	Vars map[string]string
	// PushAttributes lets the policies of [Realm.Backend] read a check's attributes. Without it they
	// see none, like those of a Keycloak to which none are pushed.
	PushAttributes bool
}

// A Realm holds one resource server, together with the realm's users, roles and groups. It is safe
// for concurrent use.
type Realm struct {
	model          *eval.Model
	pushAttributes bool
}

// Load reads a realm from a file, or from the folder that "kc.sh export --dir" wrote.
func Load(path string, opts Options) (*Realm, error) {
	file, err := export.Read(path, opts.Realm, opts.Vars)
	if err != nil {
		return nil, err
	}
	return compile(path, file, opts)
}

// Parse is like [Load], but takes the content of a file.
func Parse(content []byte, opts Options) (*Realm, error) {
	const name = "realm file"
	file, err := export.Parse(content, opts.Realm, opts.Vars)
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
	return &Realm{model, opts.PushAttributes}, nil
}

// Users lists the names of the file's users, in lower case, with the service accounts that an
// import would create. A partial export holds only service accounts, and authorization settings
// hold no users at all.
func (r *Realm) Users() []string { return slices.Clone(r.model.Users()) }

// Pairs lists each resource with each of its scopes. A resource without scopes is listed once, with
// an empty Scope. Objects that a service created are left out, unless a permission names them.
func (r *Realm) Pairs() []umaauthz.Pair {
	return append([]umaauthz.Pair{}, names.ConvertPairs[umaauthz.Pair](r.model.Pairs())...)
}

// User returns the named user as a Subject, with the token that the user would get by logging in.
// It returns an error if the file does not hold the user.
func (r *Realm) User(name string) (*Subject, error) {
	subject, err := r.model.User(name)
	if err != nil {
		return nil, err
	}
	return &Subject{r.model, subject.Pushing(nil)}, nil
}

// Claims returns the holder of a token as a Subject. It takes the token's payload as decoded from
// JSON, and does not verify it. The Subject may keep the map, so do not change it afterwards.
func (r *Realm) Claims(claims map[string]any) *Subject {
	return &Subject{r.model, r.model.Bearer(claims).Pushing(nil)}
}
