package events

import "github.com/umaauthz/rbac/internal/feed"

// An event is a user event, or an admin event. gocloak's type for the first lacks the id, and it has
// none for the second.
type event struct {
	ID   string
	Time int64

	Type, UserID, SessionID, ClientID string
	Details                           map[string]string

	OperationType, ResourceType, ResourcePath, Representation, Error string
	AuthDetails                                                      struct{ ClientID string }
}

func (e *event) change(kind feed.Kind, who string) feed.Change {
	if who == "" && kind != feed.RulesChanged {
		kind = feed.Doubt // The event does not say whom it is about.
	}
	return feed.Change{Kind: kind, Who: who, At: e.Time}
}

func (e *event) revocation(kind feed.Kind, who, which string) feed.Change {
	if who == "" {
		return e.change(feed.Doubt, "")
	}
	return feed.Revocation(kind, who, which, e.Time)
}

func (e *event) doubt() []feed.Change { return []feed.Change{e.change(feed.Doubt, "")} }
