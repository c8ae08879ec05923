package doctor

import (
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"net/url"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/go-jose/go-jose/v4"

	"github.com/umaauthz/rbac/internal/base/httpx"
	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/internal/base/textfile"
	"github.com/umaauthz/rbac/internal/keycloak"
	"github.com/umaauthz/rbac/internal/keycloak/trust"
)

// A realm holds what the issuer of tokens tells anyone who asks. Reading it needs no authorization
// services.
type realm struct {
	url, found, issuer, keys Finding

	published string // its issuer
	jwks      []byte
	discovery answer
}

// An answer is the reply to one request, or its error.
type answer struct {
	keycloak.Reply
	err      error
	received time.Time
	fields   struct {
		Code        string `json:"error"`
		Description string `json:"error_description"`
		Issuer      string `json:"issuer"`
	}
}

func answerOf(reply keycloak.Reply, err error) answer {
	a := answer{Reply: reply, err: err, received: time.Now()}
	_ = json.Unmarshal(reply.Body, &a.fields) // If a proxy sent an HTML page, the fields stay empty.
	return a
}

func (a answer) says(words string) bool { return strings.Contains(string(a.Body), words) }
func (a answer) isDiscovery() bool      { return a.Status == http.StatusOK && a.fields.Issuer != "" }
func (a answer) lacksRealm() bool {
	return a.Status == http.StatusNotFound && a.says("Realm does not exist")
}
func (a answer) refusesClient() bool {
	return a.fields.Code == "invalid_client" || a.fields.Code == "unauthorized_client"
}

func visitRealm(ctx context.Context, s *setup) *realm {
	r := &realm{}
	var keys, login answer
	switch {
	case s.KeycloakURL == "" && !s.bad[settings.KeycloakURL]:
		r.url = checkURL.skip("%s is not set", settings.KeycloakURL)
	case s.client == nil:
		r.url = checkURL.skip("%s must be corrected first", s.firstBad(settings.KeycloakURL, settings.Realm, settings.KeycloakHost, settings.CAFile))
	default:
		together(
			func() { r.discovery = answerOf(s.client.Get(ctx, keycloak.DiscoveryPath)) },
			func() { keys = answerOf(s.client.Get(ctx, keycloak.KeysPath)) },
			// A disabled realm still publishes its documents. Only its token endpoint shows that it
			// is disabled.
			func() {
				login = answerOf(s.client.PostToken(ctx, "", url.Values{"grant_type": {"client_credentials"}}))
			},
		)
		r.url = judgeURL(ctx, s, r.discovery, login)
	}
	if r.found = r.judgeRealm(ctx, s, login); r.found.Status == Pass {
		r.published = r.discovery.fields.Issuer
	}
	r.issuer = r.judgeIssuer(s)
	r.keys = r.judgeKeys(s, keys)
	return r
}

func judgeURL(ctx context.Context, s *setup, discovery, login answer) Finding {
	switch {
	case discovery.lacksRealm(), discovery.isDiscovery() && (login.refusesClient() || login.says("Realm not enabled")):
		return checkURL.pass("Keycloak answers at %s", s.KeycloakURL)
	case discovery.isDiscovery():
		found := failRequest(checkURL, login)
		found.Detail = "at the token endpoint: " + found.Detail
		return found
	case discovery.Status == http.StatusNotFound, discovery.Status == http.StatusMethodNotAllowed: // the admin console's address answers 405
		for _, other := range otherBases(s.KeycloakURL) {
			there := discoverAt(ctx, s, other, s.Realm)
			if there.isDiscovery() || there.lacksRealm() {
				return checkURL.fail("Keycloak is not at %s, but answers at %s", s.KeycloakURL, other).fix("set %s=%s", settings.KeycloakURL, other)
			}
			if there.err != nil {
				break
			}
		}
	}
	return failRequest(checkURL, discovery)
}

// otherBases are the paths at which the same host may serve Keycloak.
func otherBases(base string) []string {
	address, err := url.Parse(base)
	if err != nil {
		return nil
	}
	base = strings.TrimRight(base, "/")
	root := address.Scheme + "://" + address.Host
	others := slices.Compact([]string{strings.TrimSuffix(base, "/auth"), root, root + "/auth"})
	return slices.DeleteFunc(others, func(other string) bool { return other == base })
}

func discoverAt(ctx context.Context, s *setup, base, name string) answer {
	opts := s.keycloakOptions()
	opts.URL, opts.Realm = base, name
	client, err := keycloak.New(opts)
	if err != nil {
		return answer{err: err}
	}
	defer client.Close()
	return answerOf(client.Get(ctx, keycloak.DiscoveryPath))
}

// failRequest explains an answer that is not the expected one, in the library's words.
func failRequest(c check, a answer) Finding {
	err := a.err
	switch {
	case err != nil:
	case a.Status == http.StatusServiceUnavailable && a.says("Bootstrap in progress"):
		return c.fail("Keycloak is still starting").fix("wait until it is ready, and try again")
	case a.Status == http.StatusForbidden, a.Status == http.StatusUnauthorized:
		if _, err = keycloak.ReadDecision(a.Reply); err == nil {
			return c.fail("the request was refused with status %d, perhaps by a proxy before Keycloak", a.Status).
				fix("let this machine reach the realm's endpoints, or put Keycloak's own address in %s", settings.KeycloakURL)
		}
	default:
		err = keycloak.StatusError(a.Reply)
	}
	if !errors.Is(err, httpx.ErrOutage) {
		return c.failWith(err, "check "+settings.KeycloakURL)
	}
	down := c.fail("%s", strings.TrimPrefix(err.Error(), httpx.ErrOutage.Error()+": "))
	if a.err == nil {
		return down.fix("read the log of Keycloak, and of any proxy before it")
	}
	return down.fix("start Keycloak or wait until it has started; else check the scheme, host and port in %s, and HTTPS_PROXY", settings.KeycloakURL)
}

func (r *realm) judgeRealm(ctx context.Context, s *setup, login answer) Finding {
	if skipped, ok := checkRealm.after(r.url); ok {
		return skipped
	}
	if r.discovery.lacksRealm() {
		unknown := checkRealm.fail("Keycloak has no realm %q", s.Realm)
		if lower := strings.ToLower(s.Realm); lower != s.Realm && discoverAt(ctx, s, s.KeycloakURL, lower).isDiscovery() {
			return unknown.fix("set %s=%s: letter case counts", settings.Realm, lower)
		}
		return unknown.fix("set %s to the realm's name (not its display name), in its letter case; the default is %s", settings.Realm, keycloak.DefaultRealm)
	}
	if !login.refusesClient() {
		return checkRealm.fail("realm %q is disabled", s.Realm).fix("enable it in the admin console, or check %s", settings.Realm)
	}
	return checkRealm.pass("%s exists and is enabled", s.Realm)
}

func (r *realm) judgeIssuer(s *setup) Finding {
	if skipped, ok := checkIssuer.after(r.found); ok {
		return skipped
	}
	if s.Issuer != "" && s.Issuer != r.published {
		return checkIssuer.fail("%s is %q, but at this address Keycloak accepts only tokens of %.200q", settings.Issuer, s.Issuer, r.published).
			fix("set %s=%.200s; or, if it is right as it is, %s", settings.Issuer, r.published, issuerFix(s.Issuer, r.published))
	}
	return checkIssuer.pass("tokens must come from %.200s", r.published)
}

func (r *realm) judgeKeys(s *setup, a answer) Finding {
	if skipped, ok := checkKeys.after(r.found); ok {
		return skipped
	}
	const passThem = "let a proxy before Keycloak pass the realm's " + keycloak.KeysPath
	if a.err != nil {
		return failRequest(checkKeys, a)
	}
	if a.Status != http.StatusOK {
		return checkKeys.fail("the request for the realm's keys got status %d", a.Status).fix(passThem + ", or read Keycloak's log")
	}
	keys, err := trust.ParseKeys(a.Body)
	if err != nil {
		return checkKeys.fail("the reply is %v", err).fix(passThem)
	}
	if len(keys) == 0 {
		return checkKeys.fail("the realm publishes no signing key").fix("add an RSA or ECDSA provider under Realm settings > Keys")
	}
	r.jwks = a.Body
	if s.fileKeys != nil {
		if id, lacks := lackingKey(s.JWKSFile, keys); lacks {
			return checkKeys.warn("%s lacks the realm's key %.80q", settings.JWKSFile, id).fix("save %s%s there", s.client.RealmURL(), keycloak.KeysPath)
		}
	}
	return checkKeys.pass("signing keys published: %d", len(keys))
}

func lackingKey(path string, published []jose.JSONWebKey) (id string, lacks bool) {
	if info, err := os.Stat(path); err != nil || !info.Mode().IsRegular() {
		return "", false // A pipe cannot be read again after the settings check.
	}
	text, _ := textfile.Read(path, trust.MaxKeysBytes) // The settings check has already read this file without error.
	saved, _ := trust.ParseKeys(text)
	for _, key := range published {
		if !slices.ContainsFunc(saved, func(k jose.JSONWebKey) bool { return k.KeyID == key.KeyID }) {
			return key.KeyID, true
		}
	}
	return "", false
}
