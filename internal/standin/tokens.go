package standin

import (
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/umaauthz/rbac/internal/keycloak/claims"
)

// defaultTTL is Keycloak's default lifespan of an access token.
const defaultTTL = 5 * time.Minute

// session is the record of one issued token. A token is accepted only if it
// has one, which refuses forged, edited and logged-out tokens alike.
type session struct {
	Identity
	keyID  string
	serial uint64 // counts the tokens in the order of their issue
}

func (s session) expired(now time.Time) bool {
	exp, set := s.Claims["exp"].(float64)
	return set && float64(now.Unix()) >= exp
}

func (s session) validAt(now time.Time, issuer string) bool {
	notBefore, _ := s.Claims["nbf"].(float64)
	return !s.expired(now) && notBefore <= float64(now.Unix()) &&
		s.Claims["iss"] == issuer && s.Claims["typ"] == "Bearer"
}

type sessions struct {
	mu      sync.Mutex
	byToken map[[sha256.Size]byte]session
	ended   map[string]uint64 // by sid: the serial of the last token before the logout
	issued  uint64
	sweepAt int
}

func (s *sessions) add(token string, sess session) {
	s.mu.Lock()
	defer s.mu.Unlock()
	// Removing expired sessions each time the map doubles bounds the memory of a long-lived server, at
	// a constant cost per token.
	if len(s.byToken)+len(s.ended) >= s.sweepAt {
		now := time.Now()
		maps.DeleteFunc(s.byToken, func(_ [sha256.Size]byte, old session) bool { return old.expired(now) || s.hasEnded(old) })
		clear(s.ended)
		s.sweepAt = 2 * len(s.byToken)
	}
	s.issued++
	sess.serial = s.issued
	s.byToken[sha256.Sum256([]byte(token))] = sess
}

func (s *sessions) find(token string) (session, bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	sess, found := s.byToken[sha256.Sum256([]byte(token))]
	return sess, found && !s.hasEnded(sess)
}

// The caller of hasEnded must hold s.mu.
func (s *sessions) hasEnded(sess session) bool {
	return sess.serial <= s.ended[claims.Set(sess.Claims).Session()]
}

func (s *sessions) end(sid string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.ended[sid] = s.issued
}

func (s *sessions) remove(token string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.byToken, sha256.Sum256([]byte(token)))
}

// userIDs returns the ids by which events name a user. They come from the user's tokens, because a
// test may give those any sub.
func (s *sessions) userIDs(name string) []string {
	s.mu.Lock()
	defer s.mu.Unlock()
	ids := map[string]bool{}
	for _, sess := range s.byToken {
		if sub, _ := sess.Claims["sub"].(string); sess.Name == name && sub != "" {
			ids[sub] = true
		}
	}
	if len(ids) == 0 {
		return []string{stableID("user", name)}
	}
	return slices.Sorted(maps.Keys(ids))
}

// Token signs an access token without a login.
func (s *Server) Token(id Identity) (string, error) {
	token, _, err := s.issue(s.Issuer(), id)
	return token, err
}

func (s *Server) issue(issuer string, id Identity) (string, session, error) {
	now := time.Now()
	said := map[string]any{
		"iss": issuer,
		"typ": "Bearer",
		"iat": now.Unix(),
		"exp": now.Add(defaultTTL).Unix(),
		"jti": stableID("token", rand.Text()),
		"sid": stableID("session", rand.Text()),
	}
	maps.Copy(said, id.Claims)
	maps.DeleteFunc(said, func(_ string, v any) bool { return v == nil })
	payload, err := json.Marshal(said)
	if err != nil {
		return "", session{}, fmt.Errorf("encode the claims: %w", err)
	}
	token, keyID, err := s.keys.sign(payload)
	if err != nil {
		return "", session{}, fmt.Errorf("sign a token: %w", err)
	}
	sess := session{Identity: Identity{Name: id.Name, Note: id.Note}, keyID: keyID}
	if err := json.Unmarshal(payload, &sess.Claims); err != nil {
		return "", session{}, fmt.Errorf("decode the claims: %w", err)
	}
	s.sessions.add(token, sess)
	s.Meet(sess.Identity)
	return token, sess, nil
}

// holder returns the identity behind a token, or the answer with which Keycloak would refuse it.
func (s *Server) holder(token, issuer string) (Identity, *answer) {
	sess, found := s.sessions.find(token)
	switch {
	case found && sess.validAt(time.Now(), issuer) && s.keys.has(sess.keyID) && !s.isDisabled(sess.Name):
		return sess.Identity, nil
	case lacksAlgorithm(token):
		return Identity{}, serverError()
	}
	return Identity{}, badBearer()
}

// lacksAlgorithm reports whether the token is a JWT whose header is JSON without "alg". Keycloak
// answers such a token with a 500.
func lacksAlgorithm(token string) bool {
	if strings.Count(token, ".") != 2 {
		return false
	}
	encoded, _, _ := strings.Cut(token, ".")
	text, err := base64.RawURLEncoding.DecodeString(encoded)
	var header map[string]any
	return err == nil && json.Unmarshal(text, &header) == nil && header["alg"] == nil
}
