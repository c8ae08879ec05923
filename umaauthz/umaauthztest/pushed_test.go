package umaauthztest_test

import (
	"encoding/base64"
	"strings"
	"testing"
)

const north = `{"region":["north"]}`

func basic(client, secret string) string {
	return "Basic " + base64.StdEncoding.EncodeToString([]byte(client+":"+secret))
}

func (w *twin) push(user, claims string, permissions ...string) call {
	return w.list(user, permissions...).authorize(basic("api", "api-secret")).set("subject_token", w.tokens[user]).
		set("claim_token_format", "urn:ietf:params:oauth:token-type:jwt").set("claim_token", base64.RawURLEncoding.EncodeToString([]byte(claims)))
}

func TestPushedClaimsAsOnKeycloak(t *testing.T) {
	t.Parallel()
	onBoth(t, "UNANIMOUS", func(w *twin) {
		for _, claims := range []string{
			north, `{}`, `{"region":["south","north"]}`, `{"region":["north","south"]}`, `{"region":[""]}`, `{"region":[" north"]}`, `{"Region":["north"]}`,
			`{"hold":["true"]}`, `{"sum.size":["small"]}`, `{"sum":["{\"size\":\"small\"}"]}`, `{"sum":["small"]}`,
			`{"region":"north"}`, `{"other":null}`, `{"region":[1]}`, `[]`, `null`, ``, north + " and more",
			`{"region":["north"],"long":["` + strings.Repeat("x", 14_000) + `"]}`, `{"long":["` + strings.Repeat("x", 15_000) + `"]}`,
		} {
			w.note(claims, w.push("ann", claims, "order", "vault").send(t))
		}
		w.note("an empty list", w.push("ann", `{"region":[]}`, "order#view").send(t))
		w.note("no claims", w.list("ann", "order", "vault").send(t))

		// Of these two, only the service account may enter the lobby.
		ask := func() call { return w.push("ann", north, "lobby", "vault") }
		for _, c := range []struct {
			name string
			call call
		}{
			{"as the user", ask()},
			{"in decision mode", ask().set("response_mode", "decision")},
			{"without a subject", ask().set("subject_token")},
			{"with the service's bearer token", ask().authorize("Bearer " + w.tokens["api"])},
			{"with a public client's bearer token", ask().authorize("Bearer " + w.tokens["ann"])},
			{"as a public client", ask().authorize(basic("cli", ""))},
			{"as another client", ask().authorize(basic("other", "other-secret"))},
			{"as an unknown client", ask().authorize(basic("nobody", "secret"))},
			{"with a wrong secret", ask().authorize(basic("api", "wrong"))},
			{"as no client", ask().authorize("")},
			{"an empty subject", ask().set("subject_token", "")},
			{"a broken subject", ask().set("subject_token", "e30.e30.x")},
			{"a long subject", ask().set("subject_token", strings.Repeat("x", 20_001))},
			{"a logged-out subject", ask().set("subject_token", w.logout("ann"))},
			{"no format", ask().set("claim_token_format")},
			{"an unknown format", ask().set("claim_token_format", "jwt")},
			{"no claims", ask().set("claim_token")},
			{"padded claims", ask().set("claim_token", base64.StdEncoding.EncodeToString([]byte(`{"region":["north"],"q":["???>>>"]}`)))},
		} {
			w.note(c.name, c.call.send(t))
		}
	})
}
