package ledger

import (
	"cmp"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/umaauthz/rbac/internal/feed"
	"github.com/umaauthz/rbac/internal/keycloak/claims"
)

// A Token holds the claims that events can be about.
type Token struct {
	ID, Session, Subject, Client string
	Issued                       int64 // iat in milliseconds, or 0
	// Anonymous says that Subject may not be the user's id, which is what events name.
	Anonymous bool

	offline bool
	roles   []string
}

// Read takes a token's claims. They need not be verified, because Judge can only refuse a token.
func Read(said claims.Set) *Token {
	t := &Token{
		ID: said.String("jti"), Session: said.Session(), Subject: said.String("sub"), Client: said.String("azp"),
		Anonymous: !said.NamesUser(),
		offline:   slices.Contains(strings.Fields(said.String("scope")), "offline_access"),
	}
	if issued, _ := said.Time("iat"); !issued.IsZero() {
		t.Issued = issued.UnixMilli()
	}
	// Mappers put roles and groups into claims of any name.
	for name, value := range said {
		if name != "aud" && name != "allowed-origins" && name != "amr" {
			t.addRoles(value)
		}
	}
	// The id of a client stands for all its roles.
	clients, _ := said["resource_access"].(map[string]any)
	t.roles = slices.AppendSeq(t.roles, maps.Keys(clients))
	return t
}

// addRoles adds the text in a claim's lists, at any depth.
func (t *Token) addRoles(claim any) {
	switch claim := claim.(type) {
	case map[string]any:
		for _, part := range claim {
			t.addRoles(part)
		}
	case []any:
		for _, item := range claim {
			if name, ok := item.(string); ok {
				t.roles = append(t.roles, name)
			}
			t.addRoles(item)
		}
	}
}

// A Standing is what the events say of one token.
type Standing struct {
	// Refusal, if set, says why the token is revoked.
	Refusal string
	// Unsure says that it only may be, so that Keycloak has the last word, if it can be asked.
	Unsure bool
	// Touched is the latest time at which a change was heard that may have ended its session.
	Touched time.Time
}

// Judge returns a token's standing.
func (l *Ledger) Judge(t *Token) (s Standing) {
	l.mu.RLock()
	defer l.mu.RUnlock()
	var maybe string
	look := func(kind feed.Kind, who, which string) {
		e, found := l.entries[key{kind, who, which}]
		if !found {
			return
		}
		if !isRoleLoss(kind) {
			s.Touched = later(s.Touched, e.heard)
		}
		switch {
		case e.until == 0, t.Issued > e.until:
		case who == someUser && !isRoleLoss(kind):
			maybe = "the token does not give its user's id, and some user was disabled or logged out after it was issued" + refresh
		// A user can log in again in the very second of a logout.
		case kind == feed.Forgotten, kind == feed.LoggedOut && t.Issued+time.Second.Milliseconds() > e.at:
			maybe = meanings[kind].refusal
		default:
			s.Refusal = cmp.Or(s.Refusal, meanings[kind].refusal)
		}
	}
	look(feed.SessionEnded, t.Session, "")
	look(feed.UserDisabled, t.Subject, "")
	if t.Issued == 0 { // These claims come from no token, so no refresh could lift any other refusal.
		return s
	}
	look(feed.TokenRevoked, t.ID, "")
	look(feed.SessionInDoubt, t.Session, "")
	look(feed.GrantRevoked, t.Session, t.Client)
	look(feed.UserInDoubt, t.Subject, "")
	if t.offline {
		look(feed.OfflineRevoked, t.Subject, t.Client)
	}
	look(feed.ClientDisabled, t.Client, "")
	look(feed.ClientEdited, t.Client, "")
	look(feed.NotBefore, t.Client, "")
	look(feed.NotBefore, "", "")
	look(feed.Doubt, "", "")
	look(feed.Forgotten, "", "")
	users := []string{t.Subject, ""}
	if t.Anonymous {
		look(feed.UserDisabled, someUser, "")
		s.Touched = later(s.Touched, l.anyUser)
		users = append(users, someUser)
	}
	for _, user := range users {
		look(feed.LoggedOut, user, "")
		for _, role := range t.roles {
			look(feed.RoleLost, user, role)
		}
		if len(t.roles) > 0 {
			look(feed.UnknownRoleLost, user, "")
		}
	}
	if s.Refusal == "" && maybe != "" {
		s.Refusal, s.Unsure = maybe, true
	}
	return s
}
