package authzen_test

import (
	"context"
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"
)

func TestBatchReplies(t *testing.T) {
	const yes, no = `{"decision":true}`, `{"decision":false}`
	for _, c := range []struct {
		status     int
		body, want string
	}{
		{200, `{"evaluations":[` + no + `,` + yes + `]}`, "deny deny allow"},
		{200, `{"evaluations":[` + yes + `]}`, "error deny error"},
		{200, `{"evaluations":[` + yes + `,` + yes + `,` + yes + `]}`, "error deny error"},
		{200, yes, "error deny error"},
		{200, `{"decision":true,"evaluations":[null,` + no + `]}`, "error deny deny"},
		{200, `{"evaluations":[{"decision":false,"context":{"error":{"status":503}}},` + yes + `]}`, "error deny allow"},
		{200, `{"evaluations":[{"decision":false,"decision":true},` + yes + `]}`, "error deny error"},
		{401, ``, "error deny error"},
		{429, ``, "error deny error"},
		{503, ``, "outage deny outage"},
		// After these, each pair is asked alone.
		{400, ``, "allow deny deny"},
		{404, ``, "allow deny deny"},
		{500, ``, "allow deny deny"},
		{501, ``, "allow deny deny"},
	} {
		m := newMock(t).reply(batch, c.status, c.body)
		m.HandleFunc(single, func(w http.ResponseWriter, r *http.Request) {
			fmt.Fprintf(w, `{"decision":%t}`, decode(r).Resource.ID == "d1")
		})
		if got := outcomes(m.backend(t).DecideAll(t.Context(), query(""), pairs("doc:d1#read", "doc:_#read", "doc:d2#read"))); got != c.want {
			t.Errorf("%d %s: got %q, want %q", c.status, c.body, got, c.want)
		}
	}
}

func allowAll(w http.ResponseWriter, n int) {
	fmt.Fprintf(w, `{"evaluations":[%s{"decision":true}]}`, strings.Repeat(`{"decision":true},`, n-1))
}

func TestBatchesAreSplit(t *testing.T) {
	for padding, want := range map[int]int{0: 3, 4000: 5} {
		m, q := newMock(t), query("")
		m.HandleFunc(batch, func(w http.ResponseWriter, r *http.Request) { allowAll(w, len(decode(r).Evaluations)) })
		q.Attributes = map[string]any{"pad": strings.Repeat("a", padding)}
		if got := outcomes(m.backend(t).DecideAll(t.Context(), q, docs(101))); strings.Count(got, "allow") != 101 || len(m.requests()) != want {
			t.Errorf("with %d bytes of attributes, %d requests gave %s; want %d", padding, len(m.requests()), got, want)
		}
	}
}

func TestALongBatchIsNoOutage(t *testing.T) {
	hang := func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() }
	lastPartHangs, singlesHang := newMock(t), newMock(t)
	lastPartHangs.HandleFunc(batch, func(w http.ResponseWriter, r *http.Request) {
		if n := len(decode(r).Evaluations); n > 1 {
			allowAll(w, n)
		} else {
			hang(w, r)
		}
	})
	singlesHang.HandleFunc(single, hang)
	for name, m := range map[string]*mock{"the last part": lastPartHangs, "single checks": singlesHang} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			ctx, cancel := context.WithTimeout(t.Context(), time.Second)
			defer cancel()
			if got := outcomes(m.backend(t).DecideAll(ctx, query(""), docs(51))); !strings.HasSuffix(got, "error") || strings.Contains(got, "outage") {
				t.Errorf("got %s", got)
			}
		})
	}
}
