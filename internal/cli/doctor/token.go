package doctor

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"net/url"
	"strings"
	"time"

	"github.com/umaauthz/rbac/internal/base/safetext"
	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/internal/keycloak/claims"
	"github.com/umaauthz/rbac/internal/keycloak/trust"
)

const getToken = "get a new access token, for instance with 'rbacctl token'"

// The fixes that "rbacctl check" gives too.
const (
	FewerClaims = "put fewer roles and groups in the token: narrow its client's scope, or remove mappers"
	WithoutDPoP = `get the token without a DPoP proof, from a client that has "Require DPoP bound tokens" off`
)

// A token is the token under examination. Its claims are set only if it is an access token that the
// library would send.
type token struct {
	raw    string
	claims claims.Set
	kind   Finding
}

func readToken(in Input) token {
	refused := func(kind Finding) token { return token{kind: kind} }
	switch {
	case in.TokenErr != nil:
		return refused(checkType.failWith(in.TokenErr, "give a readable file that holds an access token"))
	case in.Token == "":
		return refused(checkType.skip("no token was given"))
	case len(in.Token) > claims.MaxTokenBytes:
		return refused(checkType.fail("the token has %d bytes, and the limit is %d", len(in.Token), claims.MaxTokenBytes).fix(FewerClaims))
	case !safetext.IsVisibleASCII(in.Token):
		return refused(checkType.fail("the token holds a space, a line break or a byte outside ASCII").fix("copy it again, bare and on one line"))
	}
	said, err := claims.Unverified(in.Token)
	if err != nil {
		return refused(checkType.failWith(err, "copy the whole access_token of Keycloak's reply: three parts with dots between them"))
	}
	const sendAccessToken = "send the access_token of Keycloak's reply"
	switch kind := said.String("typ"); {
	case kind == "ID":
		return refused(checkType.fail("this is an ID token").fix(sendAccessToken + ", not its id_token"))
	case kind == "Refresh", kind == "Offline":
		return refused(checkType.fail("this is a refresh token").fix(sendAccessToken + ", not its refresh_token"))
	case kind == "DPoP":
		return refused(checkType.fail("the token is bound to its sender by DPoP, so nobody else can present it").fix(WithoutDPoP))
	case kind != "Bearer", said["exp"] == nil:
		return refused(checkType.fail("this is not a Keycloak access token, which has an exp claim and the typ Bearer").fix(sendAccessToken))
	}
	t := token{raw: in.Token, claims: said}
	t.kind = checkType.pass("an access token of %.100q, from client %.100q", cmp.Or(said.Email(), said.String("sub"), "an unnamed user"), said.String("azp"))
	if said["cnf"] != nil {
		t.kind = checkType.warn("the token is bound to its sender (cnf), so fallback rules and bootstrap admins never trust it").
			fix("if you need those, turn off certificate-bound tokens on its client")
	}
	return t
}

func (t token) judgeIssuer(s *setup, r *realm) Finding {
	if skipped, ok := checkTokenIssuer.after(t.kind); ok {
		return skipped
	}
	theirs, ours := t.claims.String("iss"), cmp.Or(r.published, s.Issuer)
	if theirs != "" && theirs == ours {
		return checkTokenIssuer.pass("%.200s", theirs)
	}
	// Skip the check if the realm published no issuer, or if the same mismatch has been reported
	// already.
	if skipped, ok := checkTokenIssuer.after(r.issuer); ok && (r.published == "" || theirs == s.Issuer) {
		return skipped
	}
	return checkTokenIssuer.fail("the token comes from %.200q, and Keycloak expects %.200q", theirs, ours).fix("%s", issuerFix(theirs, ours))
}

// issuerFix says how to make Keycloak accept tokens from the issuer theirs, when it now expects the
// issuer ours.
func issuerFix(theirs, ours string) string {
	theirBase, theirRealm, isKeycloak := strings.Cut(theirs, "/realms/")
	ourBase, ourRealm, _ := strings.Cut(ours, "/realms/")
	their, theirErr := url.Parse(theirBase)
	our, ourErr := url.Parse(ourBase)
	otherwise := fmt.Sprintf("get the token from %.200s", ours)
	switch {
	case !isKeycloak || theirErr != nil || ourErr != nil:
		return otherwise
	case theirRealm != ourRealm:
		return fmt.Sprintf("set %s=%.100s, or %s", settings.Realm, theirRealm, otherwise)
	case their.Scheme == our.Scheme && their.Path == our.Path:
		return fmt.Sprintf("if both names are one server, set %s=%.200s or give Keycloak a fixed hostname; else %s", settings.KeycloakHost, their.Host, otherwise)
	}
	// A Host header changes neither the scheme nor the path.
	return fmt.Sprintf("if both names are one server, set %s=%.200s or make that Keycloak's fixed hostname; else %s", settings.KeycloakURL, theirBase, otherwise)
}

func (t token) judgeExpiry(clock Finding) Finding {
	if skipped, ok := checkExpiry.after(t.kind); ok {
		return skipped
	}
	if clock.Status == Fail {
		skipped, _ := checkExpiry.after(clock)
		return skipped
	}
	dates := claims.Set{"exp": t.claims["exp"]}
	if starts, ok := t.claims["nbf"]; ok {
		dates["nbf"] = starts
	}
	now := time.Now()
	if err := trust.CheckUse(dates, now); err != nil {
		return checkExpiry.failWith(err, getToken)
	}
	expires, _ := dates.Time("exp")
	return checkExpiry.pass("good for another %s", span(expires, now))
}

func (t token) judgeSignature(ctx context.Context, s *setup, r *realm, issuer, expiry Finding) Finding {
	if skipped, ok := checkSignature.after(issuer, expiry); ok {
		return skipped
	}
	if t.kind.Status == Warn {
		return checkSignature.skip("the library does not verify a token that is bound to its sender")
	}
	keys, origin := s.fileKeys, "a key in "+settings.JWKSFile
	if r.jwks != nil {
		keys, _ = trust.NewKeyring(trust.Options{ // Only a key file can make it fail.
			Fetch:   func(context.Context) (string, []byte, error) { return r.published, r.jwks, nil },
			Timeout: s.Timeout, Logger: slog.New(slog.DiscardHandler),
		})
		origin = "a key that the realm publishes"
		keys.Start()
		defer keys.Close(ctx)
	} else if keys == nil {
		skipped, _ := checkSignature.after(r.keys)
		return skipped
	}
	if _, err := keys.Verify(ctx, t.raw); err != nil {
		return checkSignature.fail("%v", err).fix(getToken + ", and copy it whole; this one was cut or changed, or its key was withdrawn or is an HMAC secret")
	}
	return checkSignature.pass("made with %s", origin)
}
