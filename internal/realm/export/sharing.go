package export

// Sharing is what the owners of a resource server's resources have shared. Only a running server
// has it. It is kept apart from Settings, because it is the owners' and no admin's to change.
type Sharing struct {
	Resources []SharedResource
	// TicketsRead is false if the credentials could not read the tickets. Keycloak makes a permission
	// for each granted ticket, so only the resources listed here can have one.
	TicketsRead bool
	// Skipped names the objects whose permissions were not read.
	Skipped map[string]bool
}

// A SharedResource is what was shared of one resource.
type SharedResource struct {
	Name        string
	Owner       Ref
	Permissions []SharedPermission
	Tickets     []Ticket
}

// A SharedPermission is a user-managed permission, of the type "uma". Its Scopes are names.
type SharedPermission struct {
	// Policy.Policies names only those policies that belong to Settings.
	Policy
	Parts []Policy // the policies that were made for this permission
}

// A Ticket is one user's request for one scope. Once it is granted, it shares that scope.
type Ticket struct {
	Requester string // a user's id
	Scope     string // a name; empty for a resource without scopes
	Granted   bool
}
