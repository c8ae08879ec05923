package keycloak_test

import (
	"cmp"
	"context"
	"errors"
	"io"
	"net/http"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/umaauthz/rbac/internal/base/httpx"
	"github.com/umaauthz/rbac/internal/check/names"
	"github.com/umaauthz/rbac/internal/keycloak"
)

// A step is one reply, and the request that must come before it, as "mode permission permission".
type step struct {
	asked, body string
	status      int
	takes       time.Duration
}

type script struct {
	t     *testing.T
	steps []step
}

func (s *script) RoundTrip(req *http.Request) (*http.Response, error) {
	asked := req.PostFormValue("response_mode") + " " + strings.Join(req.PostForm["permission"], " ")
	if len(s.steps) == 0 || s.steps[0].asked != asked || len(req.PostForm) != 4 {
		s.t.Fatalf("asked %v, with %v to come", req.PostForm, s.steps)
	}
	next := s.steps[0]
	s.steps = s.steps[1:]
	select {
	case <-time.After(next.takes):
	case <-req.Context().Done():
		return nil, req.Context().Err()
	}
	return &http.Response{StatusCode: cmp.Or(next.status, http.StatusOK), Body: io.NopCloser(strings.NewReader(next.body))}, nil
}

// play gives ask five seconds, in which it must go through all the steps.
func play(t *testing.T, steps []step, ask func(context.Context, *testing.T, *keycloak.Client)) {
	synctest.Test(t, func(t *testing.T) {
		server := &script{t, steps}
		client, err := keycloak.New(keycloak.Options{URL: "http://keycloak.invalid", HTTPClient: &http.Client{Transport: server}})
		if err != nil {
			t.Fatal(err)
		}
		ctx, cancel := context.WithTimeout(t.Context(), 5*time.Second)
		defer cancel()
		ask(ctx, t, client)
		if len(server.steps) > 0 {
			t.Errorf("never asked: %v", server.steps)
		}
	})
}

func TestConfirmation(t *testing.T) {
	const (
		byName, byID   = "permissions doc#edit", "permissions id-1#edit"
		outage, failed = keycloak.Verdict(-1), keycloak.Verdict(-2)
	)
	yes := step{asked: "decision doc#edit", body: `{"result":true}`}
	listing := func(id string) step {
		return step{asked: byName, body: `[{"rsid":"` + id + `","rsname":"doc","scopes":["view"]}]`}
	}
	for name, c := range map[string]struct {
		steps []step // after the decision
		first time.Duration
		want  keycloak.Verdict
	}{
		"listed":                    {steps: []step{{asked: byName, body: `[{"rsid":"id-1","rsname":"doc","scopes":["edit"]}]`}}, want: keycloak.Allowed},
		"a mock's true":             {steps: []step{{asked: byName, body: yes.body}}, want: keycloak.Allowed},
		"a mock's false":            {steps: []step{{asked: byName, body: `{"result":false}`}}, want: keycloak.Denied},
		"an empty list":             {steps: []step{{asked: byName, body: `[]`}}, want: keycloak.Denied},
		"another resource":          {steps: []step{{asked: byName, body: `[{"rsid":"id-2","rsname":"x","scopes":["edit"]}]`}}, want: keycloak.Denied},
		"a logout between":          {steps: []step{{asked: byName, status: 400, body: `{"error":"invalid_grant"}`}}, want: keycloak.TokenRejected},
		"a login page":              {steps: []step{{asked: byName, body: `<html>`}}, want: failed},
		"down between":              {steps: []step{{asked: byName, status: 503}}, want: outage},
		"hung between":              {steps: []step{{asked: byName, takes: time.Hour}}, want: outage},
		"slow twice":                {first: 3 * time.Second, steps: []step{{asked: byName, takes: 3 * time.Second}}, want: failed},
		"granted by id":             {steps: []step{listing("id-1"), {asked: byID, body: `[{"rsid":"id-1","scopes":["edit"]}]`}}, want: keycloak.Allowed},
		"the id is another's name":  {steps: []step{listing("id-1"), {asked: byID, body: `[{"rsid":"id-2","rsname":"id-1","scopes":["edit"]}]`}}, want: keycloak.Denied},
		"the id is not found":       {steps: []step{listing("id-1"), {asked: byID, status: 400, body: `{"error":"invalid_resource","error_description":"Resource with id [id-1] does not exist."}`}}, want: keycloak.Denied},
		"a bare true by id":         {steps: []step{listing("id-1"), {asked: byID, body: yes.body}}, want: failed},
		"a policy throws by id":     {steps: []step{listing("id-1"), {asked: byID, status: 500}}, want: failed},
		"a policy is slow by id":    {steps: []step{listing("id-1"), {asked: byID, takes: time.Hour}}, want: failed},
		"no id":                     {steps: []step{listing("")}, want: keycloak.Denied},
		"an id with a scope":        {steps: []step{listing("id-1#view")}, want: keycloak.Denied},
		"an id that names a type":   {steps: []step{listing("resource-type-any:doc")}, want: keycloak.Denied},
		"an id that would be cut":   {steps: []step{listing(strings.Repeat("x", 5000))}, want: keycloak.Denied},
		"an id with a control byte": {steps: []step{listing(`id\u0000-1`)}, want: keycloak.Denied},
	} {
		t.Run(name, func(t *testing.T) {
			first := yes
			first.takes = c.first
			play(t, slices.Concat([]step{first}, c.steps), func(ctx context.Context, t *testing.T, client *keycloak.Client) {
				got, err := client.DecideAndConfirm(ctx, keycloak.Caller{Token: "token", Audience: "api"}, "doc", "edit")
				if errors.Is(err, httpx.ErrOutage) || errors.Is(err, context.DeadlineExceeded) {
					got = outage
				} else if err != nil {
					got = failed
				}
				if got != c.want {
					t.Errorf("got %v, %v; want %v", got, err, c.want)
				}
			})
		})
	}
}

func TestABatchAsksAgainByIDInOneRequestThatIsNoOutage(t *testing.T) {
	pairs := []names.Pair{{Resource: "a", Scope: "view"}, {Resource: "a", Scope: "edit"}, {Resource: "b", Scope: "edit"}}
	play(t, []step{
		{asked: "permissions a#view,edit b#edit", body: `[{"rsid":"id-a","rsname":"a","scopes":["view"]},{"rsid":"id-b","rsname":"b"}]`},
		{asked: "permissions id-a#edit id-b#edit", status: http.StatusServiceUnavailable},
	}, func(ctx context.Context, t *testing.T, client *keycloak.Client) {
		verdicts, err := client.DecideAll(ctx, keycloak.Caller{Token: "token", Audience: "api"}, pairs)
		if len(verdicts) != 1 || verdicts[pairs[0]] != keycloak.Allowed || err == nil || errors.Is(err, httpx.ErrOutage) {
			t.Errorf("got %v, %v", verdicts, err)
		}
	})
}
