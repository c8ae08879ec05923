package keycloak

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"io"
	"net/http"
	"strings"
	"time"

	"github.com/Nerzal/gocloak/v13"
	"github.com/go-resty/resty/v2"

	"github.com/umaauthz/rbac/internal/base/httpx"
	"github.com/umaauthz/rbac/internal/base/settings"
)

// A TypedCall makes one request through gocloak. The realm's name is escaped for a path.
type TypedCall func(api *gocloak.GoCloak, realm string) error

// Typed runs one of gocloak's typed calls. On their own, these read a reply of any size, take no Host
// header, count a redirect as a success, and flatten every failure into a string. So the request goes
// through a recorder, and the caller judges the Reply as it would any other.
func (c *Client) Typed(ctx context.Context, call TypedCall) (Reply, error) {
	recorded := &recorder{base: c.http.Transport, host: c.host, timeout: c.http.Timeout}
	client := *c.http
	client.Transport, client.Timeout = recorded, 0 // Below the client, its time-out would look like a cancellation.
	base, realm, _ := strings.Cut(c.realmURL, "/realms/")
	api := newGocloak(resty.NewWithClient(&client).SetBaseURL(base).SetLogger(silence{}))

	err := call(api, realm)
	switch status := recorded.reply.Status; {
	case err != nil && ctx.Err() != nil:
		return Reply{}, ctx.Err()
	case recorded.err != nil:
		return Reply{}, httpx.Explain(recorded.err, "Keycloak", settings.KeycloakURL)
	case err != nil && status < http.StatusMultipleChoices:
		return Reply{}, errors.New("the reply is not one of Keycloak's; check " + settings.KeycloakURL)
	}
	return recorded.reply, nil
}

// newGocloak returns a client whose paths are relative to the base URL of rest. gocloak.NewClient would
// make a cookie jar only for us to drop it, and link the jar's list of public suffixes into every program.
func newGocloak(rest *resty.Client) *gocloak.GoCloak {
	const openID = "protocol/openid-connect"
	api := new(gocloak.GoCloak)
	for _, set := range []func(*gocloak.GoCloak){
		gocloak.SetAuthRealms("realms"), gocloak.SetAuthAdminRealms("admin/realms"), gocloak.SetOpenIDConnectEndpoint(openID),
		gocloak.SetTokenEndpoint(openID + "/token"), gocloak.SetLogoutEndpoint(openID + "/logout"), gocloak.SetRevokeEndpoint(openID + "/revoke"),
	} {
		set(api)
	}
	api.SetRestyClient(rest)
	return api
}

// A recorder carries one request, and keeps its outcome.
type recorder struct {
	base    http.RoundTripper
	host    string
	timeout time.Duration

	reply Reply
	err   error
}

func (r *recorder) RoundTrip(request *http.Request) (*http.Response, error) {
	ctx := request.Context()
	if r.timeout > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, r.timeout)
		defer cancel()
	}
	request = request.Clone(ctx)
	request.Host = cmp.Or(r.host, request.Host)
	response, err := r.base.RoundTrip(request)
	if err == nil {
		r.reply.Status = response.StatusCode
		r.reply.Body, err = httpx.ReadBody(response.Body, maxListReply)
	}
	if err != nil {
		r.err = err
		return nil, err
	}
	response.Body = io.NopCloser(bytes.NewReader(r.reply.Body))
	return response, nil
}

// silence keeps resty from writing to standard error.
type silence struct{}

func (silence) Errorf(string, ...any) {}
func (silence) Warnf(string, ...any)  {}
func (silence) Debugf(string, ...any) {}
