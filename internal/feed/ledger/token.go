package ledger

import (
	"cmp"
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

// Read takes a token's claims, true or not. They can only get it refused.
func Read(said claims.Set) *Token {
	t := &Token{
		ID: said.String("jti"), Session: said.Session(), Subject: said.String("sub"), Client: said.String("azp"),
		Anonymous: !said.NamesUser(),
		offline:   slices.Contains(strings.Fields(said.String("scope")), "offline_access"),
		roles:     said.Strings("realm_access.roles"),
	}
	if issued, _ := said.Time("iat"); !issued.IsZero() {
		t.Issued = issued.UnixMilli()
	}
	clients, _ := said["resource_access"].(map[string]any)
	for client := range clients {
		roles, _ := said.Lookup("resource_access", client).(map[string]any)
		t.roles = append(t.roles, claims.Set(roles).Strings("roles")...)
	}
	// Mappers put roles and groups into claims of any name.
	for name, value := range said {
		if _, isList := value.([]any); isList && name != "aud" && name != "allowed-origins" && name != "amr" {
			t.roles = append(t.roles, said.Strings(name)...)
		}
	}
	return t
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

// Judge returns a token's standing. Claims without iat come from no token, and are not judged.
func (l *Ledger) Judge(t *Token) (s Standing) {
	if t.Issued == 0 {
		return s
	}
	l.mu.RLock()
	defer l.mu.RUnlock()
	var maybe string
	look := func(kind feed.Kind, who, which string) {
		e, found := l.entries[key{kind, who, which}]
		if !found {
			return
		}
		if kind != feed.RoleLost && kind != feed.UnknownRoleLost {
			s.Touched = later(s.Touched, e.heard)
		}
		switch {
		case t.Issued > e.until:
		// A user can log in again in the very second of a logout.
		case kind == feed.Forgotten, kind == feed.LoggedOut && t.Issued+time.Second.Milliseconds() > e.at:
			maybe = meanings[kind].refusal
		default:
			s.Refusal = cmp.Or(s.Refusal, meanings[kind].refusal)
		}
	}
	look(feed.TokenRevoked, t.ID, "")
	look(feed.SessionEnded, t.Session, "")
	look(feed.SessionInDoubt, t.Session, "")
	look(feed.GrantRevoked, t.Session, t.Client)
	look(feed.UserDisabled, t.Subject, "")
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
	for _, user := range [...]string{t.Subject, ""} {
		look(feed.LoggedOut, user, "")
		for _, role := range t.roles {
			look(feed.RoleLost, user, role)
		}
		if len(t.roles) > 0 {
			look(feed.UnknownRoleLost, user, "")
		}
	}
	if t.Anonymous {
		s.Touched = later(s.Touched, l.anyUser)
	}
	if s.Refusal == "" && maybe != "" {
		s.Refusal, s.Unsure = maybe, true
	}
	return s
}
