package standin

import (
	"cmp"
	"crypto/rand"
	"slices"
	"strings"
	"sync"
	"time"
)

// maxEvents limits each of the two stores. Past it, the oldest event goes.
const maxEvents = 200_000

// EventSettings say which events a realm stores. They are served as they stand at /events/config.
type EventSettings struct {
	Enabled    bool  `json:"eventsEnabled"`
	Expiration int64 `json:"eventsExpiration,omitempty"` // seconds; it is reported, but only maxEvents removes an event
	// Types are those of the user events. None means Keycloak's defaults.
	Types        []string `json:"enabledEventTypes"`
	AdminEnabled bool     `json:"adminEventsEnabled"`
	AdminDetails bool     `json:"adminEventsDetailsEnabled"`
}

// readyEvents are the settings of the development realm.
func readyEvents() *EventSettings {
	return &EventSettings{
		Enabled: true, Expiration: int64(24 * time.Hour / time.Second), AdminEnabled: true, AdminDetails: true,
		Types: strings.Fields(`LOGOUT REVOKE_GRANT USER_DISABLED_BY_PERMANENT_LOCKOUT DELETE_ACCOUNT CLIENT_UPDATE CLIENT_DELETE
			USER_SESSION_DELETED CODE_TO_TOKEN_ERROR REFRESH_TOKEN_ERROR`),
	}
}

// defaultEventTypes are what Keycloak stores for a realm that lists none.
func defaultEventTypes() []string {
	types := strings.Fields("PERMISSION_TOKEN USER_DISABLED_BY_PERMANENT_LOCKOUT USER_DISABLED_BY_TEMPORARY_LOCKOUT")
	for name := range strings.FieldsSeq(`AUTHREQID_TO_TOKEN CLIENT_DELETE CLIENT_INITIATED_ACCOUNT_LINKING CLIENT_LOGIN CLIENT_REGISTER CLIENT_UPDATE
		CODE_TO_TOKEN CUSTOM_REQUIRED_ACTION DELETE_ACCOUNT EXECUTE_ACTIONS EXECUTE_ACTION_TOKEN FEDERATED_IDENTITY_LINK
		FEDERATED_IDENTITY_OVERRIDE_LINK GRANT_CONSENT IDENTITY_PROVIDER_FIRST_LOGIN IDENTITY_PROVIDER_LINK_ACCOUNT IDENTITY_PROVIDER_LOGIN
		IDENTITY_PROVIDER_POST_LOGIN IMPERSONATE INVITE_ORG JWT_AUTHORIZATION_GRANT LOGIN LOGOUT OAUTH2_DEVICE_AUTH OAUTH2_DEVICE_CODE_TO_TOKEN
		OAUTH2_DEVICE_VERIFY_USER_CODE OAUTH2_EXTENSION_GRANT REGISTER REMOVE_CREDENTIAL REMOVE_FEDERATED_IDENTITY REMOVE_TOTP RESET_PASSWORD
		RESTART_AUTHENTICATION REVOKE_GRANT SEND_IDENTITY_PROVIDER_LINK SEND_RESET_PASSWORD SEND_VERIFY_EMAIL TOKEN_EXCHANGE UPDATE_CONSENT
		UPDATE_CREDENTIAL UPDATE_EMAIL UPDATE_PASSWORD UPDATE_PROFILE UPDATE_TOTP VERIFIABLE_CREDENTIAL_CREATE_OFFER
		VERIFIABLE_CREDENTIAL_OFFER_REQUEST VERIFIABLE_CREDENTIAL_PRE_AUTHORIZED_GRANT VERIFIABLE_CREDENTIAL_REQUEST VERIFY_EMAIL VERIFY_PROFILE`) {
		types = append(types, name, name+"_ERROR")
	}
	return types
}

// An event is a user event or an admin event, in Keycloak's JSON.
type event struct {
	ID      string `json:"id"`
	Time    int64  `json:"time"`
	RealmID string `json:"realmId"`

	Type      string       `json:"type,omitempty"`
	ClientID  string       `json:"clientId,omitempty"`
	UserID    string       `json:"userId,omitempty"`
	SessionID string       `json:"sessionId,omitempty"`
	Details   eventDetails `json:"details,omitzero"`

	AuthDetails    authDetails `json:"authDetails,omitzero"`
	OperationType  string      `json:"operationType,omitempty"`
	ResourceType   string      `json:"resourceType,omitempty"`
	ResourcePath   string      `json:"resourcePath,omitempty"`
	Representation string      `json:"representation,omitempty"`
}

type eventDetails struct {
	TokenID string `json:"token_id"`
}

type authDetails struct {
	ClientID string `json:"clientId"`
}

type eventStore struct {
	mu     sync.Mutex
	events []*event // oldest first; never changed once stored
}

func (s *eventStore) add(e *event) {
	e.ID = stableID("event", rand.Text())
	s.mu.Lock()
	defer s.mu.Unlock()
	e.Time = time.Now().UnixMilli()
	if n := len(s.events); n > 0 {
		e.Time = max(e.Time, s.events[n-1].Time) // The clock may step back, and find needs the order.
	}
	if s.events = append(s.events, e); len(s.events) > maxEvents {
		s.events = s.events[1:]
	}
}

type eventQuery struct {
	from        int64
	types       []string // none means all
	limit       int      // negative for none
	oldestFirst bool
}

func (s *eventStore) find(q eventQuery) []*event {
	s.mu.Lock()
	defer s.mu.Unlock()
	first, _ := slices.BinarySearchFunc(s.events, q.from, func(e *event, from int64) int { return cmp.Compare(e.Time, from) })
	order := slices.Backward(s.events[first:])
	if q.oldestFirst {
		order = slices.All(s.events[first:])
	}
	found := []*event{}
	for _, e := range order {
		if len(found) == q.limit {
			break
		}
		if len(q.types) == 0 || slices.Contains(q.types, e.Type) {
			found = append(found, e)
		}
	}
	return found
}

func (s *Server) realmID() string { return stableID("realm", s.cfg.RealmName) }

func (s *Server) storeUserEvent(e *event) {
	if s.eventSettings.Enabled && slices.Contains(s.eventSettings.Types, e.Type) {
		e.RealmID = s.realmID()
		s.userEvents.add(e)
	}
}

func (s *Server) storeAdminEvent(operation, resourceType, path string, representation any) {
	s.storeAdminEventBy("admin-cli", operation, resourceType, path, representation)
}

func (s *Server) storeAdminEventBy(clientID, operation, resourceType, path string, representation any) {
	if !s.eventSettings.AdminEnabled {
		return
	}
	e := &event{RealmID: s.realmID(), OperationType: operation, ResourceType: resourceType, ResourcePath: path}
	e.AuthDetails.ClientID = stableID("client", clientID)
	if s.eventSettings.AdminDetails {
		e.Representation = string(jsonAnswer(0, representation).body)
	}
	s.adminEvents.add(e)
}
