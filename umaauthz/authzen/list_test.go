package authzen_test

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/umaauthz/rbac/umaauthz"
)

func announce(identifier, endpoint string) string {
	return fmt.Sprintf(`{"policy_decision_point":%q,"search_resource_endpoint":%q}`, identifier, endpoint)
}

func searching(t *testing.T) *mock {
	m := newMock(t)
	return m.reply(metadata, 200, announce(m.URL, m.URL+"/find"))
}

func TestAListFollowsItsPages(t *testing.T) {
	m := searching(t)
	m.HandleFunc("POST /find", func(w http.ResponseWriter, r *http.Request) {
		fmt.Fprint(w, map[string]string{
			"":   `{"page":{"next_token":"p2"},"results":[{"type":"doc","id":"d1"}]}`,
			"p2": `{"page":{"next_token":"p3"},"results":[]}`,
			"p3": `{"page":{"next_token":""},"results":[{"type":"doc","id":"_"}]}`,
		}[decode(r).Page.Token])
	})
	granted, truncated, err := m.backend(t).Permissions(t.Context(), umaauthz.Query{Subject: "u1"})
	if !slices.Equal(granted, pairs("doc:d1#read", "doc#read")) || truncated || err != nil {
		t.Errorf("got %v, %t, %v", granted, truncated, err)
	}
	if got := m.requests()[1]; got != `POST /find {"subject":{"type":"user","id":"u1"},"resource":{"type":"doc"},"action":{"name":"read"}}` {
		t.Errorf("the first search is %s", got)
	}
}

func TestAnEndlessListIsCut(t *testing.T) {
	m := searching(t).reply("POST /find", 200, `{"page":{"next_token":"again"},"results":[{"type":"doc","id":"d1"}]}`)
	if granted, truncated, err := m.backend(t).Permissions(t.Context(), query("")); len(granted) != 100 || !truncated || err != nil {
		t.Errorf("got %d pairs, %t, %v", len(granted), truncated, err)
	}
}

func TestBadResultsListNothing(t *testing.T) {
	for _, body := range []string{
		`{}`, `{"results":[{"type":"doc"}]}`, `{"results":[{"type":"doc","id":"d1"},{"type":"team","id":"t1"}]}`, `{"page":{"next_token":2},"results":[]}`,
	} {
		if granted, _, err := searching(t).reply("POST /find", 200, body).backend(t).Permissions(t.Context(), query("")); granted != nil || err == nil {
			t.Errorf("%s: got %v, %v", body, granted, err)
		}
	}
}

func TestMetadataThatCannotBeUsed(t *testing.T) {
	other := newMock(t).reply("/", 200, `{"results":[]}`)
	for _, c := range []struct {
		status     int
		body, want string
	}{
		{404, ``, "unsupported"},
		{200, `{"policy_decision_point":"SELF"}`, "unsupported"},
		{200, announce("SELF", other.URL+"/find"), "error"},
		{200, announce("SELF", strings.Replace(other.URL, "http://", "SELF@", 1)), "error"},
		{200, announce(other.URL, "SELF/find"), "error"},
		{200, announce("SELF/tenant2", "SELF/find"), "error"},
		{200, announce("", "SELF/find"), "error"},
		{401, ``, "error"},
		{503, ``, "outage"},
	} {
		m := newMock(t).reply("POST /find", 200, `{"results":[]}`)
		_, _, err := m.reply(metadata, c.status, strings.ReplaceAll(c.body, "SELF", m.URL)).backend(t).Permissions(t.Context(), query(""))
		if got := outcome(umaauthz.Answer{}, err); got != c.want || len(m.requests()) > 1 || len(other.requests()) > 0 {
			t.Errorf("%d %s: got %s (%v), want %s and no search", c.status, c.body, got, err, c.want)
		}
	}
}
