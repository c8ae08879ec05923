package standin

import (
	"cmp"
	"crypto/sha256"
	"fmt"
	"maps"
	"time"
)

// User is an entry of a Table. umaauthztest.User documents the fields.
type User struct {
	Name, Subject, Email string
	EmailVerified        bool
	Roles                []string
	Password             string
	TTL                  time.Duration
	Claims               map[string]any
}

// Identity returns the claims of a token that the client would get for u now.
func (u User) Identity(clientID string) Identity {
	return u.identity(clientID, u.Name)
}

func (u User) identity(clientID, username string) Identity {
	claims := map[string]any{
		"sub":                cmp.Or(u.Subject, stableID("user", u.Name)),
		"aud":                "account",
		"azp":                clientID,
		"acr":                "1",
		"scope":              "profile email",
		"preferred_username": username,
		"email_verified":     u.EmailVerified,
		"realm_access":       map[string]any{"roles": append([]string{}, u.Roles...)},
	}
	if u.Email != "" {
		claims["email"] = u.Email
	}
	if u.TTL != 0 {
		now := time.Now()
		claims["exp"] = now.Add(u.TTL).Unix()
		if u.TTL < 0 {
			claims["iat"] = now.Add(u.TTL - defaultTTL).Unix()
		}
	}
	maps.Copy(claims, u.Claims)
	return Identity{Name: u.Name, Claims: claims}
}

// stableID returns an id in the form of a UUID, as Keycloak's are, that is the same in every run.
func stableID(kind, name string) string {
	h := sha256.Sum256([]byte(kind + ":" + name))
	h[6], h[8] = h[6]&0x0f|0x40, h[8]&0x3f|0x80
	return fmt.Sprintf("%x-%x-%x-%x-%x", h[:4], h[4:6], h[6:8], h[8:10], h[10:16])
}

// ResourceID is the id of a resource that was given none.
func ResourceID(name string) string { return stableID("resource", name) }
