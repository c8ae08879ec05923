package testenv_test

import (
	"context"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/umaauthz/rbac/internal/dev/testenv"
)

func TestProxy(t *testing.T) {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, "ok") }))
	defer server.Close()
	proxy := testenv.NewProxy(t, server.URL)
	get := func(patience time.Duration) error {
		resp, err := (&http.Client{Transport: &http.Transport{DisableKeepAlives: true}, Timeout: patience}).Get(proxy.URL)
		if err != nil {
			return err
		}
		return resp.Body.Close()
	}
	is := func(want error) func(error) bool { return func(err error) bool { return errors.Is(err, want) } }
	malformed := func(err error) bool { return err != nil && strings.Contains(err.Error(), "malformed HTTP") }

	for _, c := range []struct {
		mode     testenv.Mode
		patience time.Duration
		ok       func(error) bool
	}{
		{testenv.Refuse, time.Minute, is(syscall.ECONNREFUSED)},
		{testenv.Reset, time.Minute, is(syscall.ECONNRESET)},
		{testenv.Garbage, time.Minute, malformed},
		{testenv.Hang, 300 * time.Millisecond, is(context.DeadlineExceeded)},
		{testenv.Trickle, 300 * time.Millisecond, is(context.DeadlineExceeded)},
	} {
		proxy.Set(t, c.mode)
		if err := get(c.patience); !c.ok(err) {
			t.Errorf("mode %d: got %v", c.mode, err)
		}
		proxy.Set(t, testenv.Pass)
		must(t, get(time.Minute))
	}
}
