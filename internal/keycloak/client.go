package keycloak

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/umaauthz/rbac/internal/base/httpx"
	"github.com/umaauthz/rbac/internal/base/settings"
)

// DefaultRealm is the realm of CAIPE's helpers.
const DefaultRealm = "caipe"

const (
	maxReply     = 1 << 20
	maxListReply = 32 << 20 // about 100 bytes for each resource
)

// Options say where a realm is.
type Options struct {
	URL, Realm string
	Host       string // the Host header, if not the URL's
	CAFile     string
	HTTPClient *http.Client
	Timeout    time.Duration // of one request; zero leaves it to the context
}

// A Client is safe for concurrent use.
type Client struct {
	realmURL     string
	adminURL     string
	likelyIssuer string
	host         string
	http         *http.Client
	ownsHTTP     bool
}

// A Reply is what Keycloak answered.
type Reply struct {
	Status int
	Body   []byte
	Date   string // the server's clock
}

// New checks the options. It sends nothing.
func New(opts Options) (*Client, error) {
	if err := opts.Validate(); err != nil {
		return nil, err
	}
	client, err := httpx.NewClient(opts.HTTPClient, opts.CAFile)
	if err != nil {
		return nil, err
	}
	if opts.Timeout > 0 {
		client.Timeout = opts.Timeout
	}
	return &Client{
		realmURL:     opts.realmURL(),
		adminURL:     strings.TrimRight(opts.URL, "/") + "/admin/realms/" + url.PathEscape(cmp.Or(opts.Realm, DefaultRealm)),
		likelyIssuer: opts.LikelyIssuer(),
		host:         opts.Host,
		http:         client,
		ownsHTTP:     opts.HTTPClient == nil || opts.HTTPClient.Transport == nil || opts.CAFile != "",
	}, nil
}

// Validate reports every bad option at once.
func (o Options) Validate() error {
	var problems []error
	if err := checkURL(o.URL); err != nil {
		problems = append(problems, fmt.Errorf("%s %w", settings.KeycloakURL, err))
	}
	if strings.Contains(o.Realm, "/") || o.Realm == "." || o.Realm == ".." {
		problems = append(problems, fmt.Errorf("%s must be the realm's name alone, such as %s", settings.Realm, DefaultRealm))
	}
	if host, err := url.Parse("//" + o.Host); err != nil || host.Host != o.Host {
		problems = append(problems, fmt.Errorf("%s must be a host with an optional port, such as sso.example.com", settings.KeycloakHost))
	}
	return errors.Join(problems...)
}

func checkURL(raw string) error {
	if raw == "" {
		return errors.New("is not set; give Keycloak's base URL, such as https://sso.example.com")
	}
	address, err := httpx.ParseURL(raw)
	if err != nil {
		return err
	}
	if base, _, found := strings.Cut(address.Path+"/", "/realms/"); found {
		return fmt.Errorf("already holds /realms/; use %s://%s%s and name the realm in %s", address.Scheme, address.Host, base, settings.Realm)
	}
	return nil
}

// RealmURL is where the realm is asked.
func (c *Client) RealmURL() string { return c.realmURL }

// LikelyIssuer is the issuer that Keycloak expects of our requests, unless it has a fixed hostname.
func (c *Client) LikelyIssuer() string { return c.likelyIssuer }

func (o Options) realmURL() string {
	return strings.TrimRight(o.URL, "/") + "/realms/" + url.PathEscape(cmp.Or(o.Realm, DefaultRealm))
}

// LikelyIssuer is that of a Client with these options.
func (o Options) LikelyIssuer() string {
	address, err := url.Parse(o.realmURL())
	if err != nil || o.Host == "" {
		return o.realmURL()
	}
	address.Host = o.Host
	return address.String()
}

// PostToken sends a form to the token endpoint, with a bearer token unless that is empty.
func (c *Client) PostToken(ctx context.Context, bearer string, form url.Values) (Reply, error) {
	return c.postToken(ctx, asBearer(bearer), form, maxReply)
}

func asBearer(token string) (authorization string) {
	if token == "" {
		return ""
	}
	return "Bearer " + token
}

// postToken does without gocloak, whose typed calls add a form field and hide the error code, and
// whose request builder would make each check slower.
func (c *Client) postToken(ctx context.Context, authorization string, form url.Values, limit int64) (Reply, error) {
	return c.send(ctx, http.MethodPost, c.realmURL+"/protocol/openid-connect/token", authorization, strings.NewReader(form.Encode()), limit)
}

// Get fetches a public document of the realm, such as "/.well-known/openid-configuration".
func (c *Client) Get(ctx context.Context, path string) (Reply, error) {
	return c.send(ctx, http.MethodGet, c.realmURL+path, "", nil, maxReply)
}

func (c *Client) send(ctx context.Context, method, address, authorization string, form io.Reader, limit int64) (Reply, error) {
	request, err := http.NewRequestWithContext(ctx, method, address, form)
	if err != nil {
		return Reply{}, httpx.Explain(err, "Keycloak", settings.KeycloakURL)
	}
	request.Host = cmp.Or(c.host, request.Host)
	request.Header.Set("Accept", "application/json")
	if form != nil {
		request.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	}
	if authorization != "" {
		request.Header.Set("Authorization", authorization)
	}
	response, err := c.http.Do(request) //nolint:bodyclose // ReadBody closes it.
	if err != nil {
		return Reply{}, httpx.Explain(err, "Keycloak", settings.KeycloakURL)
	}
	reply := Reply{Status: response.StatusCode, Date: response.Header.Get("Date")}
	reply.Body, err = httpx.ReadBody(response.Body, limit)
	// A refusal that was cut short is still a refusal, and must not become an outage.
	if err != nil && reply.Status == http.StatusOK {
		return Reply{}, httpx.Explain(err, "Keycloak", settings.KeycloakURL)
	}
	return reply, nil
}

// Close drops the idle connections, unless they are the caller's.
func (c *Client) Close() {
	if c.ownsHTTP {
		c.http.CloseIdleConnections()
	}
}
