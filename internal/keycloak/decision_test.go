package keycloak

import (
	"encoding/json"
	"errors"
	"strings"
	"testing"

	"github.com/umaauthz/rbac/internal/base/httpx"
)

// The answers that Keycloak really gives are replayed in internal/dev/integration. These are the
// ones that a proxy or a wrong address gives.
func TestAnswersThatAreNotKeycloaks(t *testing.T) {
	const setUp, outage = Verdict(-1), Verdict(-2)
	for _, tc := range []struct {
		status int
		body   string
		want   Verdict
	}{
		{200, ` {"result": true, "more": 1} `, Allowed},
		{200, `{"result":false}`, Denied},
		{200, `{"result":"true"}`, setUp},
		{200, `{"result":1}`, setUp},
		{200, `{"Result":true}`, setUp},
		{200, `{"result":false,"result":true}`, setUp},
		{200, `{"result":true}{}`, setUp},
		{200, `{"result":true,"error":"x"}`, setUp},
		{200, `true`, setUp},
		{200, `<html>log in</html>`, setUp},
		{201, `{"result":true}`, setUp},
		{302, `{"result":true}`, setUp},
		{403, `<a href="https://example.com">Blocked</a>`, Forbidden},
		{403, `No access to /realms/caipe/protocol`, Forbidden},
		{403, `{"error":"access_denied"}`, Forbidden},
		{403, `HTTPS required`, setUp},
		{408, ``, setUp},
		{429, ``, setUp},
		{500, `{"error":"invalid_grant"}`, TokenRejected},
		{500, `{"error":"invalid_request"}`, setUp},
		{503, `{"error":"access_denied"}`, Forbidden},
		{502, `<html>Bad Gateway</html>`, outage},
		{503, `{"result":true}`, outage},
	} {
		got, err := ReadDecision(Reply{Status: tc.status, Body: []byte(tc.body)})
		if errors.Is(err, httpx.ErrOutage) {
			got = outage
		} else if err != nil {
			got = setUp
		}
		if got != tc.want {
			t.Errorf("%d %s: got %d (%v), want %d", tc.status, tc.body, got, err, tc.want)
		}
	}
}

func FuzzOnlyATrueResultAllows(f *testing.F) {
	f.Add(200, `{"result":true}`)
	f.Add(403, `{"error":"access_denied"}`)
	f.Fuzz(func(t *testing.T, status int, body string) {
		verdict, err := ReadDecision(Reply{Status: status, Body: []byte(body)})
		if verdict == Allowed && (err != nil || status != 200 || !json.Valid([]byte(body)) || !strings.Contains(body, "true")) {
			t.Errorf("%d %q allowed", status, body)
		}
		if errors.Is(err, httpx.ErrOutage) && status/100 != 5 {
			t.Errorf("%d %q is an outage", status, body)
		}
	})
}
