package openfga

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/umaauthz/rbac/umaauthz"
)

func TestWideNamesAreNeverSent(t *testing.T) {
	b := open(t, standIn(t, func(_ http.ResponseWriter, r *http.Request) { t.Errorf("sent %s", r.URL) }))
	for _, subject := range []string{"", "*", "a#member", "team:a", "a b", "a\n", "\xff", strings.Repeat("x", 508)} {
		wantBoth(t, b, query(subject, "tool:jira#can_use"), "deny: subject")
		if _, _, err := b.Permissions(t.Context(), umaauthz.Query{Subject: subject}); err == nil {
			t.Errorf("listed for %q", subject)
		}
	}
	for _, text := range []string{
		"tool:*#use", "tool:#use", ":x#use", "#use", "tool:a:b#use", "tool:a#b#use", "tool:a b#use", "tool:_#use", "a@b:c#use",
		"tool:a#", "tool:a#b:c", "tool:a#b@c", "tool:a#" + strings.Repeat("x", 51), strings.Repeat("x", 255) + "#use",
	} {
		wantBoth(t, b, query("ann", text), "deny")
	}
}

func FuzzMappingIsOneToOne(f *testing.F) {
	for _, resource := range []string{"rag", "rag:_", "tool:jira", "tool:*", "a:b:_", "_"} {
		f.Add(resource, "use")
	}
	b := open(f, Config{URL: "http://127.0.0.1:1", StoreID: someID})
	f.Fuzz(func(t *testing.T, resource, scope string) {
		got, err := b.targetOf(umaauthz.Query{Resource: resource, Scope: scope})
		if err == nil && (pairOf(got.Object, got.Relation) != umaauthz.Pair{Resource: resource, Scope: scope} ||
			strings.Count(got.Object, ":") != 1 || strings.HasSuffix(got.Object, ":*") || strings.Contains(got.Object+got.Relation, "#")) {
			t.Errorf("%q, %q became %+v", resource, scope, got)
		}
	})
}

func TestOnlyAServerThatFailsTheProbeIsDown(t *testing.T) {
	const token = "a-made-up-api-token"
	for _, c := range []struct {
		status     int
		body, want string // want is for a server that answers the probe likewise
	}{
		{500, `{"code":"internal_error"}`, "down"},
		{500, `{"code":"deadline_exceeded"}`, "down"},
		{500, `{"code":"unavailable"}`, "down"},
		{502, `<html>`, "down: status 502"},
		{500, `{"code":"resource_exhausted"}`, "error: ask less"},
		{422, `{"code":"throttled_timeout_error"}`, "error: ask less"},
		{429, ``, "error: ask less"},
		{401, `{"code":"unauthenticated","message":"` + token + `"}`, "error: [redacted]; check OPENFGA_API_TOKEN"},
		{403, `{"allowed":true}`, "error: OPENFGA_API_TOKEN"},
		{307, ``, "error: status 307"},
		{200, `{}`, "error: OPENFGA_HTTP"},
		{200, `{"allowed":"true"}`, "error: OPENFGA_HTTP"},
		{200, `{"allowed":true}` + strings.Repeat(" ", maxReply), "error: larger than"},
	} {
		for _, healthy := range []bool{false, true} {
			cfg := standIn(t, func(w http.ResponseWriter, r *http.Request) {
				if r.URL.Path == "/elsewhere" {
					t.Error("followed a redirect")
				}
				if r.URL.Path != "/stores" || !healthy {
					w.Header().Set("Location", "/elsewhere")
					w.WriteHeader(c.status)
					fmt.Fprint(w, c.body)
				}
			})
			cfg.APIToken = token
			want := c.want
			if healthy {
				want = strings.Replace(want, "down", "error", 1)
			}
			wantBoth(t, open(t, cfg), query("ann", "tool:jira#can_use"), want)
		}
	}
}

func TestFailedItemsOfABatch(t *testing.T) {
	for probe, failed := range map[int]string{200: "error: deadline_exceeded", 500: "down: deadline_exceeded"} {
		b := open(t, standIn(t, func(w http.ResponseWriter, r *http.Request) {
			if r.URL.Path == "/stores" {
				w.WriteHeader(probe)
			}
			fmt.Fprint(w, `{"result":{"0":{"allowed":true},"1":{"allowed":true,"error":{"internal_error":"deadline_exceeded"}}}}`)
		}))
		results, err := b.DecideAll(t.Context(), umaauthz.Query{Subject: "ann"}, []umaauthz.Pair{pair("a#b"), pair("c#d"), pair("e#f")})
		must(t, err)
		for i, want := range []string{"allow", failed, "error: does not look like OpenFGA's"} {
			wantOutcome(t, outcome(results[i].Answer, results[i].Err), want)
		}
	}
}

func TestLongWorkIsNoOutage(t *testing.T) {
	answerOnce := func(reply string) (*Backend, context.Context) {
		var asked atomic.Bool
		ctx, cancel := context.WithTimeout(t.Context(), 500*time.Millisecond)
		t.Cleanup(cancel)
		return open(t, standIn(t, func(w http.ResponseWriter, r *http.Request) {
			if _, _ = io.Copy(io.Discard, r.Body); asked.Swap(true) {
				<-r.Context().Done()
			}
			fmt.Fprint(w, reply)
		})), ctx
	}
	b, ctx := answerOnce(`{"result":{"0":{"allowed":true}}}`)
	b.batchLimit.Store(1)
	results, err := b.DecideAll(ctx, umaauthz.Query{Subject: "ann"}, []umaauthz.Pair{pair("a#b"), pair("c#d")})
	must(t, err)
	wantOutcome(t, outcome(results[0].Answer, results[0].Err), "allow")
	wantOutcome(t, outcome(results[1].Answer, results[1].Err), "error: fewer pairs")

	b, ctx = answerOnce(`{"authorization_models":[` + toolModel + `]}`)
	if _, cut, err := b.Permissions(ctx, umaauthz.Query{Subject: "ann"}); err != nil || !cut {
		t.Errorf("got %v, %v", cut, err)
	}
}

func TestStoresArePaged(t *testing.T) {
	const other = `{"id":"01HVMMBCMGZNT3SED4Z17ECXCB","name":"other"}`
	var pages atomic.Int32
	cfg := standIn(t, func(w http.ResponseWriter, r *http.Request) {
		switch {
		case r.URL.Path == "/stores/"+someID+"/check":
			fmt.Fprint(w, `{"allowed":true}`)
			return
		case r.FormValue("continuation_token") == "next==" && r.FormValue("name") != "endless":
			fmt.Fprint(w, `{"stores":[{"id":"`+someID+`","name":"tools"},`+other+`]}`)
		default:
			fmt.Fprint(w, `{"stores":[`+other+`],"continuation_token":"next=="}`)
		}
		pages.Add(1)
	})
	q := query("ann", "tool:jira#can_use")
	b := open(t, Config{URL: cfg.URL, StoreName: "tools"})
	if pages.Load() != 0 {
		t.Error("New asked the server")
	}
	for range 3 {
		wantOutcome(t, outcome(b.Decide(t.Context(), q)), "allow")
	}
	if pages.Load() != 2 {
		t.Errorf("read %d pages, want 2", pages.Load())
	}
	for name, want := range map[string]string{"other": "error: 2 stores named", "endless": "error: pages of stores"} {
		wantOutcome(t, outcome(open(t, Config{URL: cfg.URL, StoreName: name}).Decide(t.Context(), q)), want)
	}
}

func TestBadConfig(t *testing.T) {
	const url = "http://127.0.0.1:1"
	for want, cfg := range map[string]Config{
		"OPENFGA_HTTP must be a URL":  {StoreID: someID},
		"OPENFGA_HTTP must not hold":  {URL: "http://a:SECRET@127.0.0.1", StoreID: someID},
		"set OPENFGA_STORE_ID or":     {URL: url},
		"OPENFGA_STORE_ID must be 26": {URL: url, StoreID: "../SECRET"},
		"OPENFGA_MODEL_ID must be 26": {URL: url, StoreID: someID, ModelID: "SECRET"},
		"OPENFGA_API_TOKEN holds":     {URL: url, StoreID: someID, APIToken: "Bearer SECRET"},
		"UserType":                    {URL: url, StoreID: someID, UserType: "user:"},
		"negative":                    {URL: url, StoreID: someID, ListMaxResults: -1},
	} {
		if _, err := New(cfg); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "SECRET") {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
