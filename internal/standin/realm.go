package standin

import "errors"

// Realm is what a Server serves: who may log in, what exists, and who may do
// what. The Server adds the protocol. Its methods are called concurrently.
type Realm interface {
	// Login checks credentials. Its errors are ErrUnknownClient,
	// ErrBadClientSecret, ErrBadPassword and a Refusal.
	Login(Credentials) (Identity, error)
	// Catalog lists what a resource server protects. Its errors are
	// ErrUnknownClient and ErrNoAuthorization.
	Catalog(resourceServer string) (Catalog, error)
	// Decide returns the asked resources on which the caller is granted something, each with the
	// scopes that the caller holds. An asked resource carries only the scopes that were asked for,
	// and one without scopes is granted or refused as a whole. A user's resource may come back with none
	// of its scopes, which the Server answers with true, as Keycloak does. An error makes it answer 500.
	Decide(resourceServer string, caller Identity, asked []Resource) (held []Resource, err error)
}

// A Refusal is an error from Login that carries the exact answer for the Server to send.
type Refusal struct {
	Status            int
	Code, Description string
}

func (r Refusal) Error() string { return r.Description }

// These are the errors that a Realm may return. The Server answers each as Keycloak would, and any
// other error with a 500.
var (
	ErrUnknownClient   = errors.New("no such client")
	ErrBadClientSecret = errors.New("wrong client secret")
	ErrBadPassword     = errors.New("wrong user name or password")
	ErrNoAuthorization = errors.New("the client has no authorization services")
)

// Credentials are those of a password grant or, with no Username, of a
// client-credentials grant.
type Credentials struct {
	ClientID, ClientSecret string
	Username, Password     string
	Scope                  string // the client scopes asked for, separated by spaces
}

// Identity is the holder of a token.
type Identity struct {
	// Name is the Realm's own name for the user. It comes back to Decide even
	// when the token's claims do not hold it.
	Name string
	// Claims are added to those that the Server sets (iss, exp, iat, jti, sid, typ), and can replace
	// them. A nil value removes a claim. Decide gets the token's claims, as decoded JSON.
	Claims map[string]any
	// Note is any value that the Realm wants back in Decide. It is not put into the token.
	Note any
	// Pushed are the claims that the request pushes. The Server sets them for Decide.
	Pushed map[string][]string
}

// Catalog is what one resource server protects. The Server only reads it.
type Catalog struct {
	Resources []Resource
	// Scopes are all of the server's scopes, whether or not a resource has them.
	Scopes []string
	// Unlisted says that "Remote resource management" is off.
	Unlisted bool
}

// Resource can be asked for by its ID or its Name.
type Resource struct {
	ID, Name string
	Scopes   []string
	// Owner is the Identity.Name of the user who owns it, or empty for the resource server. By name,
	// a user's resource is found only for its owner and for those with whom it is shared.
	Owner string
	// Shared are the scopes that some user has a ticket for.
	Shared []string
	// Managed is Keycloak's ownerManagedAccess.
	Managed bool
	// Registered says that the Protection API made or changed it, so the Realm may not know it.
	Registered bool

	Type, DisplayName string
	URIs              []string
	Attributes        map[string][]string
}

// ServiceSecret logs in the resource server of a Table. "rbacctl dev" takes it too, so that it never has
// to print a real secret.
const ServiceSecret = "stand-in-secret"
