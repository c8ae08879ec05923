package eval

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/umaauthz/rbac/internal/realm/export"
)

// A Subject is who asks: a token, and the user behind it. It is read-only once made.
type Subject struct {
	// Name is the user's name. It is empty for a token that gives none.
	Name string
	// User is nil for a token whose user the file does not hold. Held and Groups are then unknown.
	User   *export.User
	Held   RoleSet  // all of the user's roles: direct, by group and by composite
	Groups []*Group // those that the user is directly in
	// Claims are the token's, as JSON would decode them. A simulated token has no
	// iss, exp, iat, jti, sid or aud, and lacks what only the server can work out.
	Claims map[string]any
	// TokenRoles are those in realm_access and resource_access, which role policies read.
	TokenRoles RoleSet

	issuer     *Issuer           // nil for a real token
	doubts     map[string]string // by claim path
	unordered  map[string]bool   // lists whose order is not known, by claim path
	allDoubt   string            // about every claim
	refusal    string            // why the token is no good
	rolesDoubt string            // about what the role mappers see
	alone      bool              // see TokenAlone
	assumed    *assumption       // stands in for all of the above
	pushed     *Subject          // holds only the request's claims; see Pushing
}

// User simulates a login through Options.TokenClient, or a service account's through its own client.
func (m *Model) User(name string) (*Subject, error) {
	user := m.LookupUser(name)
	switch {
	case user != nil:
		return m.Simulate(user, nil), nil
	case m.File.Lacks.Clients:
		return nil, errors.New("no such user: authorization settings hold no users, roles or mappers; ask about a token, or use kc.sh export")
	case m.File.Lacks.Users:
		return nil, errors.New("no such user: a partial export holds no users but service accounts; ask about a token, or use kc.sh export")
	}
	return nil, fmt.Errorf("no such user: realm %s has no user %s", Quote(m.File.Name), Quote(name))
}

// Simulate is like User, but takes any user, including one from MadeUpUser. With a nil issuer, it
// uses the same client as User does.
func (m *Model) Simulate(user *export.User, issuer *Issuer) *Subject {
	if issuer == nil {
		issuer = m.Issuer
		if id := user.ServiceAccountClientID; id != "" && id != issuer.Client.ClientID {
			if own, err := m.NewIssuer(id); err == nil {
				issuer = own
			}
		}
	}
	s := &Subject{}
	m.identify(s, user)
	m.mint(s, issuer)
	if m.File.Lacks.Roles {
		s.allDoubt = lacksRoles
	}
	return s
}

// MadeUpUser returns an enabled user who has these roles and groups and nothing else.
func MadeUpUser(roles []Role, groups []string) *export.User {
	user := &export.User{Username: "(made-up user)", Enabled: true, Groups: groups, ClientRoles: map[string][]string{}}
	for _, role := range roles {
		if role.Client == "" {
			user.RealmRoles = append(user.RealmRoles, role.Name)
		} else {
			user.ClientRoles[role.Client] = append(user.ClientRoles[role.Client], role.Name)
		}
	}
	return user
}

const lacksRoles = "the file lacks the realm's roles and groups"

// Bearer takes a token's claims as they are. It verifies nothing. The user is found by sub or,
// where the file or the token has no id, by preferred_username.
func (m *Model) Bearer(claims map[string]any) *Subject {
	s := &Subject{Claims: claims}
	if !isDecodedJSON(claims) { // such as a []string, which must not read as "no roles"
		text, _ := json.Marshal(claims)
		decoded, _ := parseJSON(string(text))
		claims, _ = decoded.(map[string]any)
		if s.Claims = claims; claims == nil {
			s.refusal = "the claims are not JSON"
		}
	}
	s.Name, _ = claims["preferred_username"].(string)
	sub, _ := claims["sub"].(string)
	if user := m.usersByID[sub]; user != nil {
		m.identify(s, user)
	} else if user := m.LookupUser(s.Name); user != nil && (user.ID == "" || sub == "") {
		m.identify(s, user)
	}
	s.readRoles()
	return s
}

// isDecodedJSON reports whether a value holds only what decoding JSON with UseNumber gives.
func isDecodedJSON(value any) bool {
	switch v := value.(type) {
	case nil, string, bool, json.Number:
	case []any:
		return !slices.ContainsFunc(v, func(item any) bool { return !isDecodedJSON(item) })
	case map[string]any:
		for _, item := range v {
			if !isDecodedJSON(item) {
				return false
			}
		}
	default:
		return false
	}
	return true
}

func (m *Model) identify(s *Subject, user *export.User) {
	s.Name, s.User = lowerName(user), user
	roles := DirectRoles(user)
	for _, path := range user.Groups {
		group := m.Group(path)
		if group == nil || slices.Contains(s.Groups, group) {
			continue
		}
		s.Groups = append(s.Groups, group)
		for ; group != nil; group = group.Parent {
			roles = append(roles, group.Roles...)
		}
	}
	s.Held = m.Expand(roles...)
}

// recordDoubt says why the user's present roles and groups are not known, or returns "".
func (m *Model) recordDoubt(s *Subject) string {
	switch {
	case s.User == nil:
		return "the file does not hold the token's user"
	case m.File.Lacks.Roles:
		return lacksRoles
	}
	return ""
}

// isServiceAccount reports whether the subject is the service account of the token's client.
// Keycloak then knows it by the client's id, not by the user's.
func (s *Subject) isServiceAccount() bool {
	azp, _ := s.Claims["azp"].(string)
	if s.User == nil {
		return strings.EqualFold(s.Name, "service-account-"+azp)
	}
	return azp != "" && s.User.ServiceAccountClientID == azp
}

// refusal says why Keycloak would turn the subject away before it looks at any permission.
func (m *Model) refusal(s *Subject) string {
	switch {
	case s.refusal != "":
		return s.refusal
	case m.RealmDisabled():
		return `the realm is disabled (in a file, a realm without "enabled": true is disabled)`
	case s.User != nil && !bool(s.User.Enabled):
		return "user " + Quote(s.Name) + ` is disabled (in a file, a user without "enabled": true is disabled)`
	}
	// Only the token's client counts: a disabled resource server still decides for the others.
	if azp, _ := s.Claims["azp"].(string); m.clients[azp] != nil && !m.clients[azp].Enabled.Or(true) {
		return "client " + Quote(azp) + " is disabled, so its tokens are refused"
	}
	return ""
}

// RealmDisabled reports whether the realm refuses everyone. Settings alone have no realm to disable.
func (m *Model) RealmDisabled() bool { return !m.File.Enabled.Or(m.File.Lacks.Clients) }
