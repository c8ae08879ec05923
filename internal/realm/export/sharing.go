package export

// Sharing is what the owners of a resource server's resources have shared. Only a running server
// has it. It is kept apart from Settings, because it is the owners' and no admin's to change.
type Sharing struct {
	Resources []SharedResource
	// TicketsGuessed is set if the tickets could not be read. They are then inferred from the
	// permission that Keycloak makes for each one, which an owner could also have made without a ticket.
	TicketsGuessed bool
}

// A SharedResource is what was shared of one resource.
type SharedResource struct {
	Name        string
	Owner       Ref
	Permissions []SharedPermission
	Tickets     []Ticket // only the granted ones
}

// A SharedPermission is a user-managed permission, of the type "uma". Its Scopes are names.
type SharedPermission struct {
	// Policy.Policies names only those policies that belong to Settings.
	Policy
	Parts []Policy // the policies that were made for this permission
}

// A Ticket shares one scope with one user.
type Ticket struct {
	Requester string // a user's id
	Scope     string // a name; empty for a resource without scopes
}
