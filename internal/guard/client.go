package guard

import (
	"crypto/sha256"
	"sync"
	"unsafe"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/umaauthz/rbac/internal/keycloak/claims"
)

// ClientHeader tells a service behind a proxy which client the caller's token was issued to.
const ClientHeader = "X-Auth-Client"

const (
	maxRememberedClients = 10_000
	maxClientBytes       = 255 // Keycloak's own limit; a longer azp is read each time
)

// ClientForHeader is SubjectForHeader for the client that the token was issued to.
func (v *Verdict) ClientForHeader() string { return v.forHeader(v.client()) }

// client returns the caller's azp, or "" if the caller is not known for sure.
func (v *Verdict) client() string {
	switch {
	case v == nil || !v.Decision.Caller.Known:
		return ""
	case v.request.Claims != nil:
		return claims.Set(v.request.Claims).String("azp")
	}
	return clientOf(v.request.Token) // The caller is known, so what the token says is true.
}

// clients has the azp of recent tokens by their hash, because parsing a token takes many times as long
// as a cached check.
var clients = sync.OnceValue(func() *lru.Cache[[sha256.Size]byte, string] {
	cache, _ := lru.New[[sha256.Size]byte, string](maxRememberedClients) // Only a size below 1 fails.
	return cache
})

func clientOf(token string) string {
	hash := sha256.Sum256(unsafe.Slice(unsafe.StringData(token), len(token))) //nolint:gosec // It is only read, and a copy would allocate on every request.
	if client, found := clients().Peek(hash); found {                         // Get would make concurrent requests take turns.
		return client
	}
	said, _ := claims.Unverified(token)
	client := said.String("azp")
	if len(client) <= maxClientBytes {
		clients().Add(hash, client)
	}
	return client
}
