package events

import (
	"context"
	"net/url"
	"slices"
	"strings"
)

// RequiredTypes are the types of user event without which a revocation would go unseen.
var RequiredTypes = strings.Fields("LOGOUT REVOKE_GRANT USER_DISABLED_BY_PERMANENT_LOCKOUT DELETE_ACCOUNT CLIENT_UPDATE CLIENT_DELETE")

// UsefulTypes are read too if the realm stores them. They tell of sessions that end in other ways.
var UsefulTypes = strings.Fields("USER_SESSION_DELETED CODE_TO_TOKEN_ERROR REFRESH_TOKEN_ERROR")

// A Config is a realm's settings for events.
type Config struct {
	EventsEnabled, AdminEventsEnabled, AdminEventsDetailsEnabled bool
	// EnabledEventTypes is never empty: Keycloak lists its defaults.
	EnabledEventTypes []string
	EventsExpiration  int64 // seconds; 0 for never
}

// Config needs the role view-events.
func (a *API) Config(ctx context.Context) (config Config, err error) {
	err = a.Get(ctx, "/events/config", &config)
	return config, err
}

// Faults says what must be changed before the stored events can be relied on.
func (c Config) Faults() (faults []string) {
	const where = "under Realm settings, Events, "
	if !c.EventsEnabled {
		faults = append(faults, "the realm does not store user events: "+where+`User events settings, turn on "Save events"`)
	} else if missing := c.Missing(RequiredTypes); len(missing) > 0 {
		faults = append(faults, "the realm does not store every revocation: "+where+"User events settings, add the types "+strings.Join(missing, ", "))
	}
	if !c.AdminEventsEnabled {
		faults = append(faults, "the realm does not store admin events: "+where+`Admin events settings, turn on "Save events"`)
	}
	return faults
}

// Missing returns those of the types that the realm does not store.
func (c Config) Missing(types []string) []string {
	return slices.DeleteFunc(slices.Clone(types), func(t string) bool { return slices.Contains(c.EnabledEventTypes, t) })
}

// filter asks for every stored type but the harmless ones. It names only types that the server has
// listed, because an unknown one draws a 500.
func (c Config) filter() url.Values {
	types := slices.DeleteFunc(slices.Clone(c.EnabledEventTypes), isHarmless)
	if len(types) == 0 {
		types = []string{"LOGOUT"} // No filter would mean every type.
	}
	return url.Values{"type": types}
}
