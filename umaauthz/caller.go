package umaauthz

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"time"
	"unsafe"

	"github.com/umaauthz/rbac/internal/base/safetext"
	"github.com/umaauthz/rbac/internal/check/cache"
	"github.com/umaauthz/rbac/internal/keycloak/claims"
	"github.com/umaauthz/rbac/internal/keycloak/trust"
)

const maxTokenBytes = claims.MaxTokenBytes

// A caller stands for whoever sent a request. A cache hit needs only its hash, so the rest is worked
// out when it is first needed, and then kept for every pair of the request.
type caller struct {
	token string   // empty where the service vouched for claims
	hash  [32]byte // of the token, or of those claims
	realm *realm   // set by locate

	unusable error // why the token or the claims cannot be looked at any further

	claimed  *identity // what the token says, true or not; read it with said
	verified *identity // nil until that is beyond doubt
	tried    effort    // the greatest effort that failed to verify the token
	doubt    error     // why it failed
}

// identify hashes the request's token or claims.
func (a *Authorizer) identify(who *caller, req *Request, now time.Time) error {
	who.token = req.Token
	switch {
	case req.Claims != nil:
		who.unusable = a.takeClaims(who, req.Claims, now)
	case req.Token == "":
		who.unusable = errors.New("there is no token")
	case len(req.Token) > maxTokenBytes:
		who.unusable = fmt.Errorf("the token has %d bytes, and the limit is %d", len(req.Token), maxTokenBytes)
	default:
		who.hash = hashToken(req.Token)
	}
	return who.unusable
}

func hashToken(token string) [32]byte {
	return sha256.Sum256(unsafe.Slice(unsafe.StringData(token), len(token))) //nolint:gosec // It is only read, and a copy would allocate on every check.
}

// takeClaims takes the service's word for a caller that it authenticated itself.
func (a *Authorizer) takeClaims(who *caller, given map[string]any, now time.Time) error {
	switch engines := a.realms.main.engines; {
	case who.token != "":
		return errors.New("the request has both a token and claims; give one")
	case engines.needsToken:
		return fmt.Errorf("the %s backend needs a token, and cannot decide on claims", engines.name())
	case len(given) == 0:
		return errors.New("the claims are empty")
	}
	encoded, err := encode("claims", given)
	if err != nil {
		return err
	}
	vouched, err := readBack("claims", encoded)
	if err != nil {
		return err
	}
	if err := trust.CheckUse(vouched, now); err != nil {
		return err
	}
	home, err := a.realms.ofVouched(vouched)
	if err != nil {
		return err
	}
	// Claims with neither came from no token, as for the holder of an API key.
	if vouched.String("iss") != "" || vouched["aud"] != nil {
		if err := home.checkAudience(vouched); err != nil {
			return err
		}
	}
	who.hash, who.realm, who.verified = sha256.Sum256(encoded), home, home.identity(vouched)
	return nil
}

// locate finds the caller's realm, unless the token is unusable. Only usable tokens get into the
// cache, so a hit is spared this look at each byte.
func (a *Authorizer) locate(c *check) error {
	who := &c.who
	if who.realm != nil || who.unusable != nil {
		return who.unusable
	}
	if known := a.verified.Get(&cache.Key{Caller: who.hash}, c.start); known != nil && known.keys == known.realm.keys.Version() {
		who.realm, who.verified = known.realm, known
		return nil
	}
	if !safetext.IsVisibleASCII(who.token) {
		who.unusable = errors.New(`the token holds a space, a line break or a byte outside ASCII; pass it bare, without "Bearer "`)
		return who.unusable
	}
	who.realm = a.realms.main
	if len(a.realms.byIssuer) > 0 {
		said, _ := claims.Unverified(who.token)
		who.realm = a.realms.of(said)
		who.claimed = who.realm.identity(said)
	}
	return nil
}

// said is what a located caller says of themselves. It is true only if the token is verified, or if
// the backend has accepted it. A token that is no JWT says nothing.
func (who *caller) said() *identity {
	if who.verified != nil {
		return who.verified
	}
	if who.claimed == nil {
		said, _ := claims.Unverified(who.token)
		who.claimed = who.realm.identity(said)
	}
	return who.claimed
}
