package authzen_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/umaauthz/rbac/umaauthz"
	"github.com/umaauthz/rbac/umaauthz/authzen"
)

func TestTheRequest(t *testing.T) {
	m := newMock(t).reply(single, 200, `{"decision":true}`)
	foreign := umaauthz.Query{
		Subject: "acme|u1", Claims: map[string]any{"sub": "u1"}, Token: "the-users-token", Resource: "doc:d1:v2", Scope: "read",
		Attributes: map[string]any{"id": "d2", "sub": "u2"},
	}
	for _, q := range []umaauthz.Query{foreign, {Subject: "u1", Resource: "rag", Scope: "query"}} {
		_, err := m.backend(t).Decide(t.Context(), q)
		must(t, err)
	}
	want := []string{
		single + ` {"subject":{"type":"user","id":"acme|u1","properties":{"sub":"u1"}},` +
			`"resource":{"type":"doc","id":"d1:v2","properties":{"id":"d2","sub":"u2"}},"action":{"name":"read"}}`,
		single + ` {"subject":{"type":"user","id":"u1"},"resource":{"type":"rag","id":"_"},"action":{"name":"query"}}`,
	}
	if got := m.requests(); !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestAmbiguousQuestionsAreDeniedUnasked(t *testing.T) {
	m := newMock(t).reply("/", 200, `{"decision":true,"evaluations":[{"decision":true}]}`)
	for _, q := range []umaauthz.Query{
		query("rag:_#query"), query("rag:#query"), query(":d1#read"),
		{Resource: "rag", Scope: "query"},
		{Subject: "*", Resource: "rag", Scope: "query"},
		{Subject: "u1#friend", Resource: "rag", Scope: "query"},
		{Subject: "u\xff", Resource: "rag", Scope: "query"},
		{Subject: "u1", Resource: "rag", Scope: "query", Attributes: map[string]any{"cerbos.policyVersion": "lax"}},
	} {
		alone := outcome(m.backend(t).Decide(t.Context(), q))
		together := outcomes(m.backend(t).DecideAll(t.Context(), q, pairs(q.Resource+"#"+q.Scope)))
		if alone != "deny" || together != "deny" || len(m.requests()) > 0 {
			t.Errorf("%+v: %s alone and %s in a batch, after the requests %q", q, alone, together, m.requests())
		}
	}
}

func TestReplies(t *testing.T) {
	for _, c := range []struct {
		status           int
		body, want, says string
	}{
		{200, `{"decision":true,"context":null,"new":1}`, "allow", ""},
		{200, `{"decision":false}`, "deny", "gives no reason"},
		{200, `{"decision":false,"context":{"reason":"not the owner, our-own-s3cret"}}`, "deny", "not the owner"},
		{200, `{"decision":"true"}`, "error", "true or false"},
		{200, `{"decision":1}`, "error", "true or false"},
		{200, `{"decision":null}`, "error", "true or false"},
		{200, `{"Decision":true}`, "error", "true or false"},
		{200, `{"decision":false,"decision":true}`, "error", "repeats a key"},
		{200, `{"decision":false,"d\u0065cision":true}`, "error", "repeats a key"},
		{200, `{"decision":true}{"decision":false}`, "error", "not a JSON object"},
		{200, `true`, "error", "not a JSON object"},
		{200, `{"decision":true,"context":{"error":{"status":500,"message":"` + secretClaim + `"}}}`, "error", "in place of a decision"},
		{200, `{"decision":true}` + strings.Repeat(" ", 8<<20), "error", "larger than"},
		{201, `{"decision":true}`, "error", "201"},
		{307, ``, "error", "redirects"},
		{400, secretClaim, "error", "see its log"},
		{401, ``, "error", "AUTHZEN_TOKEN"},
		{403, ``, "error", "AUTHZEN_TOKEN"},
		{404, ``, "error", "AUTHZEN_URL"},
		{429, ``, "error", "fewer requests"},
		{500, secretClaim, "error", "is up but failed"},
		{501, ``, "error", "AUTHZEN_URL"},
		{503, `{"decision":true}`, "outage", "503"},
	} {
		answer, err := newMock(t).reply(single, c.status, c.body).backend(t).Decide(t.Context(), query("doc:d1#read"))
		text := fmt.Sprint(answer.Detail, err)
		if got := outcome(answer, err); got != c.want || !strings.Contains(text, c.says) || strings.Contains(text, secretClaim) || strings.Contains(text, "our-own-s3cret") {
			t.Errorf("%d %.80s: got %s (%s), want %s with %q and no secret", c.status, c.body, got, text, c.want, c.says)
		}
	}
}

func TestAServerThatFailsEveryRequestIsDown(t *testing.T) {
	if got := outcome(newMock(t).reply("/", 500, "").backend(t).Decide(t.Context(), query("doc:d1#read"))); got != "outage" {
		t.Errorf("got %s", got)
	}
}

func TestBadSettings(t *testing.T) {
	for _, bad := range []string{
		"AUTHZEN_URL=", "AUTHZEN_URL=pdp:3592", "AUTHZEN_URL=http://me:our-own-s3cret@127.0.0.1", "AUTHZEN_URL=http://127.0.0.1/access/v1/evaluation",
		"AUTHZEN_TOKEN=Bearer our-own-s3cret", "AUTHZEN_SEARCH=doc", "AUTHZEN_SEARCH=doc#read,doc:d1#read", "AUTHZEN_SEARCH=doc#*",
	} {
		name, value, _ := strings.Cut(bad, "=")
		env := map[string]string{"AUTHZEN_URL": "http://127.0.0.1"}
		env[name] = value
		_, err := authzen.New(authzen.ConfigFromLookup(func(name string) string { return env[name] }))
		if err == nil || !strings.HasPrefix(err.Error(), name) || strings.Contains(err.Error(), "our-own-s3cret") {
			t.Errorf("%s: got %v", bad, err)
		}
	}
}
