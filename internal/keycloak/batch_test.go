package keycloak_test

import (
	"context"
	"errors"
	"io"
	"net/http"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/umaauthz/rbac/internal/base/httpx"
	"github.com/umaauthz/rbac/internal/check/names"
	"github.com/umaauthz/rbac/internal/keycloak"
)

// slowTransport takes a second to say that the first resource asked is unknown.
type slowTransport struct{}

func (slowTransport) RoundTrip(req *http.Request) (*http.Response, error) {
	select {
	case <-time.After(time.Second):
	case <-req.Context().Done():
		return nil, req.Context().Err()
	}
	resource, _, _ := strings.Cut(req.PostFormValue("permission"), "#")
	body := `{"error":"invalid_resource","error_description":"Resource with id [` + resource + `] does not exist."}`
	return &http.Response{StatusCode: http.StatusBadRequest, Body: io.NopCloser(strings.NewReader(body))}, nil
}

func TestASlowBatchIsAnOutageOnlyIfNothingWasAnswered(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		client, err := keycloak.New(keycloak.Options{URL: "http://keycloak.invalid", HTTPClient: &http.Client{Transport: slowTransport{}}})
		if err != nil {
			t.Fatal(err)
		}
		pairs := []names.Pair{{Resource: "a", Scope: "view"}, {Resource: "b", Scope: "view"}}
		for answered, limit := range []time.Duration{500 * time.Millisecond, 1500 * time.Millisecond} {
			ctx, cancel := context.WithTimeout(t.Context(), limit)
			verdicts, err := client.DecideAll(ctx, keycloak.Caller{Token: "token", Audience: "api"}, pairs)
			cancel()
			if len(verdicts) != answered || err == nil || errors.Is(err, httpx.ErrOutage) != (answered == 0) {
				t.Errorf("within %v: %v, %v", limit, verdicts, err)
			}
		}
	})
}
