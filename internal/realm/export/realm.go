// Package export reads a Keycloak realm from the files that Keycloak imports and exports.
//
// The types follow Keycloak's own JSON, so replies of the admin API decode into them too. They
// keep only what bears on a decision, and have no field for a secret: see ReadSecrets.
package export

import "slices"

// A Realm is a realm as written in a file, with nothing resolved and no default filled in.
type Realm struct {
	Name    string `json:"realm"`
	Enabled *Bool  `json:"enabled"`
	// KeycloakVersion is set in what a server exported.
	KeycloakVersion        string `json:"keycloakVersion"`
	DuplicateEmailsAllowed Bool   `json:"duplicateEmailsAllowed"`

	Roles       *Roles  `json:"roles"`
	DefaultRole *Role   `json:"defaultRole"`
	Groups      []Group `json:"groups"`
	Users       []User  `json:"users"`
	// DefaultRoles (of old files) and DefaultGroups go to new users, not to imported ones.
	DefaultRoles  []string `json:"defaultRoles"`
	DefaultGroups []string `json:"defaultGroups"`

	Clients []Client `json:"clients"`
	// ClientScopes is nil where the file leaves Keycloak to create its built-in ones.
	ClientScopes         []ClientScope `json:"clientScopes"`
	DefaultClientScopes  []string      `json:"defaultDefaultClientScopes"`
	OptionalClientScopes []string      `json:"defaultOptionalClientScopes"`
	// ScopeMappings map realm roles. ClientScopeMappings map client roles, by the client that owns
	// them.
	ScopeMappings       []ScopeMapping            `json:"scopeMappings"`
	ClientScopeMappings map[string][]ScopeMapping `json:"clientScopeMappings"`

	// Attributes holds the one attribute of a realm that affects an import.
	Attributes struct {
		// CreateDefaultClientScopes asks for the built-in client scopes beside the file's own.
		CreateDefaultClientScopes Bool
	} `json:"attributes"`

	// Exported and Lacks are set by the loader, according to the kind of file. Exported means that the
	// realm came from a server, so Keycloak's rules for what an import adds or refuses do not apply.
	Exported bool  `json:"-"`
	Lacks    Lacks `json:"-"`
	// Literal means that no text is a placeholder, whatever it looks like. That holds for a running
	// server, and for a rules file, whose reader leaves none unfilled.
	Literal bool `json:"-"`
}

// Lacks says which parts of the realm the file leaves out. The zero value means that it is
// complete.
type Lacks struct {
	Users   bool // all users except service accounts, as in a partial export or one made with --users skip
	Roles   bool // roles and groups, as in a partial export made without them
	Clients bool // clients, client scopes and mappers, as in a file of authorization settings
}

// Roles are the definitions of realm roles, and of client roles by client id.
type Roles struct {
	Realm  []Role            `json:"realm"`
	Client map[string][]Role `json:"client"`
	// Application is Client's name in old files. The reader moves it.
	Application map[string][]Role `json:"application"`
}

// A Role is a role's definition.
type Role struct {
	ID         string     `json:"id"`
	Name       string     `json:"name"`
	Composites Composites `json:"composites"`
}

// Composites are the roles that a role includes.
type Composites struct {
	Realm  []string            `json:"realm"`
	Client map[string][]string `json:"client"`
	// Application is Client's name in old files. The reader moves it.
	Application map[string][]string `json:"application"`
}

// A Group is a group with its subgroups.
type Group struct {
	ID          string              `json:"id"`
	Name        string              `json:"name"`
	RealmRoles  []string            `json:"realmRoles"`
	ClientRoles map[string][]string `json:"clientRoles"`
	Attributes  Attributes          `json:"attributes"`
	SubGroups   []Group             `json:"subGroups"`
}

// A User is a person or a service account, with the roles and groups given to it directly.
type User struct {
	ID            string              `json:"id"`
	Username      string              `json:"username"`
	Enabled       Bool                `json:"enabled"` // absent means disabled, as in Keycloak
	Email         string              `json:"email"`
	EmailVerified Bool                `json:"emailVerified"`
	FirstName     string              `json:"firstName"`
	LastName      string              `json:"lastName"`
	Attributes    Attributes          `json:"attributes"`
	RealmRoles    []string            `json:"realmRoles"`
	ClientRoles   map[string][]string `json:"clientRoles"`
	Groups        []string            `json:"groups"` // paths
	// ApplicationRoles is the name that ClientRoles had in Keycloak 1, which an import still takes.
	ApplicationRoles map[string][]string `json:"applicationRoles"`
	// ServiceAccountClientID names the client whose service account this is.
	ServiceAccountClientID string `json:"serviceAccountClientId"`
}

// A Client is an application. One with AuthorizationServicesEnabled is a resource server.
type Client struct {
	ID                           string `json:"id"`
	ClientID                     string `json:"clientId"`
	Enabled                      *Bool  `json:"enabled"`
	Protocol                     string `json:"protocol"`
	PublicClient                 Bool   `json:"publicClient"`
	BearerOnly                   Bool   `json:"bearerOnly"`
	ConsentRequired              Bool   `json:"consentRequired"`
	DirectAccessGrantsEnabled    Bool   `json:"directAccessGrantsEnabled"`
	ServiceAccountsEnabled       Bool   `json:"serviceAccountsEnabled"`
	AuthorizationServicesEnabled Bool   `json:"authorizationServicesEnabled"`
	FullScopeAllowed             *Bool  `json:"fullScopeAllowed"`
	// DefaultRoles (of old files) are the client's roles that join the realm's default role.
	DefaultRoles []string `json:"defaultRoles"`
	// With both lists nil, the client gets the realm's.
	DefaultClientScopes   []string  `json:"defaultClientScopes"`
	OptionalClientScopes  []string  `json:"optionalClientScopes"`
	Attributes            Config    `json:"attributes"` // only those that shape a token
	ProtocolMappers       []Mapper  `json:"protocolMappers"`
	AuthorizationSettings *Settings `json:"authorizationSettings"`
	// Sharing is nil unless the realm was read from a server.
	Sharing *Sharing `json:"-"`
}

// LightweightTokens is the client attribute that keeps most claims out of access tokens.
const LightweightTokens = "client.use.lightweight.access.token.enabled"

// A ClientScope is a named set of mappers that clients share.
type ClientScope struct {
	ID              string   `json:"id"`
	Name            string   `json:"name"`
	Protocol        string   `json:"protocol"`
	Attributes      Config   `json:"attributes"`
	ProtocolMappers []Mapper `json:"protocolMappers"`
}

// A Mapper is a protocol mapper: it puts something into tokens.
type Mapper struct {
	Name     string `json:"name"`
	Protocol string `json:"protocol"`
	Type     string `json:"protocolMapper"`
	Config   Config `json:"config"`
}

// A ScopeMapping ties roles to either a client or a client scope.
type ScopeMapping struct {
	Client      string   `json:"client"`
	ClientScope string   `json:"clientScope"`
	Roles       []string `json:"roles"`
}

// Settings are a resource server's authorization settings.
type Settings struct {
	ClientID              string     `json:"clientId"` // seldom set
	PolicyEnforcementMode string     `json:"policyEnforcementMode"`
	DecisionStrategy      string     `json:"decisionStrategy"`
	Scopes                []Ref      `json:"scopes"`
	Resources             []Resource `json:"resources"`
	Policies              []Policy   `json:"policies"` // includes the permissions

	AllowRemoteResourceManagement *Bool `json:"allowRemoteResourceManagement"`
}

// A Resource is a thing to protect.
type Resource struct {
	ID                 string `json:"_id"`
	Name               string `json:"name"`
	Type               string `json:"type"`
	Owner              Ref    `json:"owner"`
	OwnerManagedAccess Bool   `json:"ownerManagedAccess"`
	Scopes             []Ref  `json:"scopes"`

	// These bear on no decision, and are kept so that settings can be written back whole.
	DisplayName string     `json:"displayName"`
	IconURI     string     `json:"icon_uri"`
	URIs        []string   `json:"uris"`
	URI         string     `json:"uri"` // the only URI, in old files
	Attributes  Attributes `json:"attributes"`
}

// ResourceTypeKey is where a permission's Config names the type of resource that it is for.
const ResourceTypeKey = "defaultResourceType"

// A Policy is a policy or, with the type "resource" or "scope", a permission.
type Policy struct {
	ID               string `json:"id"`
	Name             string `json:"name"`
	Description      string `json:"description"`
	Type             string `json:"type"`
	Logic            string `json:"logic"`
	DecisionStrategy string `json:"decisionStrategy"`
	Config           Config `json:"config"` // a list is stored as a string of JSON
	// If these are not nil, they replace "resources", "scopes" and "applyPolicies" in Config.
	Resources []string `json:"resources"`
	Scopes    []string `json:"scopes"`
	Policies  []string `json:"policies"`
}

// BuiltInTypes are the types of policy and permission that an import into any Keycloak may use.
var BuiltInTypes = []string{"resource", "scope", "aggregate", "role", "group", "user", "client", "client-scope", "regex", "time"}

// IsBuiltIn reports whether p has one of BuiltInTypes.
func (p *Policy) IsBuiltIn() bool { return slices.Contains(BuiltInTypes, p.Type) }

// IsPermission reports whether p ties policies to resources or scopes.
func (p *Policy) IsPermission() bool { return p.Type == "resource" || p.Type == "scope" }

// IsLeaf reports whether p is of a built-in type that applies no other policies.
func (p *Policy) IsLeaf() bool { return settingsOf[p.Type] != nil }
