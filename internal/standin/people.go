package standin

import (
	"strings"
	"sync"

	"github.com/umaauthz/rbac/internal/keycloak/claims"
)

// A directory is a Realm that has ids for its users, by which tickets name them.
type directory interface {
	UserName(id string) (name string, found bool)
	UserID(name string) (id string, found bool)
}

// people are the users whom the Server has met, since a test may make one up at any time.
type people struct{ nameByID, idByName sync.Map }

// Meet makes a user exist for the Protection API. Issuing a token does that too.
func (s *Server) Meet(user Identity) {
	if id := claims.Set(user.Claims).String("sub"); id != "" {
		s.people.nameByID.Store(id, user.Name)
		s.people.idByName.Store(user.Name, id)
	}
}

// UserID returns the id of the user with that Identity.Name, and makes up a user who is not known.
func (s *Server) UserID(name string) string {
	id, found := s.findUserID(name)
	if !found {
		s.Meet(User{Name: name}.Identity(""))
		id, _ = s.findUserID(name)
	}
	return id
}

func (s *Server) findUserID(name string) (id string, found bool) {
	return lookUp(s, directory.UserID, &s.people.idByName, name)
}

func (s *Server) findUserName(id string) (name string, found bool) {
	return lookUp(s, directory.UserName, &s.people.nameByID, id)
}

func lookUp(s *Server, inRealm func(directory, string) (string, bool), met *sync.Map, key string) (string, bool) {
	if users, ok := s.cfg.Realm.(directory); ok {
		if value, found := inRealm(users, key); found {
			return value, true
		}
	}
	stored, _ := met.Load(key)
	value, found := stored.(string)
	return value, found
}

// isAccountOf reports whether the holder of the token is a client's service account.
func (id Identity) isAccountOf(clientID string) bool {
	return id.Claims["preferred_username"] == serviceAccountPrefix+clientID || strings.EqualFold(id.Name, serviceAccountPrefix+clientID)
}
