//go:build unix

package chaos_test

import (
	"encoding/base64"
	"encoding/json"
	"net/http"
	"strings"
	"time"

	"github.com/umaauthz/rbac/internal/dev/testenv"
)

const bootstrapAdmin = testenv.Eve

// The kinds of token.
const (
	genuine   = "genuine"
	loggedOut = "logged-out"
	bogus     = "bogus"
)

// A token comes with the truth about it. Its name is its persona, unless it is bogus.
type token struct {
	name, kind, text, subject string
	expires                   time.Time
	retired, distrusted       time.Time // when Keycloak had withdrawn its key, and when the service had heard
}

// issueTokens adds tokens of every kind to the load, under the realm's present key.
func (r *run) issueTokens() {
	login := func(persona string) *token { return r.issued(persona, genuine, r.realm.Token(r.T, persona)) }
	alice, bob, eve := login(testenv.Alice), login(testenv.Bob), login(bootstrapAdmin)

	session := r.realm.Session(r.T, testenv.Alice)
	r.realm.Logout(r.T, session)
	bad := append(forgeries(alice.text, bob.text, eve.text), r.issued(testenv.Alice, loggedOut, session.Access))

	// These expire under load.
	r.realm.Admin(r.T, http.MethodPut, "", `{"accessTokenLifespan": 4}`, nil)
	bad = append(bad, login(testenv.Alice), login(bootstrapAdmin))
	r.realm.Admin(r.T, http.MethodPut, "", `{"accessTokenLifespan": 3600}`, nil)

	r.load.add([]*token{alice, bob, eve}, bad)
}

func (r *run) issued(persona, kind, text string) *token {
	payload, err := base64.RawURLEncoding.DecodeString(strings.Split(text, ".")[1])
	must(r.T, err)
	var said struct {
		Sub string
		Exp int64
	}
	must(r.T, json.Unmarshal(payload, &said))
	return &token{name: persona, kind: kind, text: text, subject: said.Sub, expires: time.Unix(said.Exp, 0)}
}

// forgeries claim what the fallback rule and the bootstrap list look for, or are no tokens at all.
func forgeries(admin, user, listed string) (forged []*token) {
	a, u, l := strings.Split(admin, "."), strings.Split(user, "."), strings.Split(listed, ".")
	encode := func(text string) string { return base64.RawURLEncoding.EncodeToString([]byte(text)) }
	for _, f := range [][]string{
		{"the admin's claims, a user's signature", u[0], a[1], u[2]},
		{"the listed address, a user's signature", u[0], l[1], u[2]},
		{"unsigned", encode(`{"alg":"none"}`), a[1], ""},
		{"unknown key", encode(`{"alg":"RS256","typ":"JWT","kid":"unknown"}`), a[1], a[2]},
		{"no algorithm", encode(`{}`), a[1], a[2]},
		{"null claims", a[0], encode(`null`), a[2]},
		{"junk", "junk"},
		{"empty objects, which draw a 500", encode(`{}`), encode(`{}`), a[2]},
		{"huge", a[0], a[1], strings.Repeat("A", 60<<10)},
		{"over the limit", a[0], a[1], strings.Repeat("A", 70<<10)},
	} {
		forged = append(forged, &token{name: f[0], kind: bogus, text: strings.Join(f[1:], ".")})
	}
	return forged
}
