// Package opa lets an Authorizer ask Open Policy Agent (OPA), through its Data API:
//
//	backend, err := opa.New(opa.Config{Endpoint: "http://127.0.0.1:8181/v1/data/authz/decision"})
//	if err != nil {
//		return err
//	}
//	cfg.Backend = backend // cfg is a umaauthz.Config
//
// The policy gets the document that [Input] describes. It must return a boolean, or an object with a
// boolean "allow" or "allowed" and an optional "reason". With the hooks Config.Body and Config.Read,
// the package can also ask other engines that take JSON over HTTP.
//
// Importing it lets AUTHZ_PROVIDER and RBAC_SHADOW_PROVIDER be "opa".
package opa

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"strings"

	"github.com/umaauthz/rbac/internal/base/httpx"
	"github.com/umaauthz/rbac/internal/base/safetext"
	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/internal/check/names"
	"github.com/umaauthz/rbac/umaauthz"
)

const (
	provider = "opa"
	maxReply = 1 << 20
)

func init() {
	umaauthz.RegisterProvider(provider, func(getenv func(string) string) (umaauthz.Backend, error) {
		backend, err := New(Config{Endpoint: getenv(settings.OPAEndpoint), Token: getenv(settings.OPAToken), CAFile: getenv(settings.CAFile)})
		if err != nil {
			return nil, err
		}
		return backend, nil
	})
}

// Config configures a Backend. Only Endpoint is required.
type Config struct {
	// Endpoint is the full URL of the decision, such as http://127.0.0.1:8181/v1/data/authz/decision.
	Endpoint string
	Token    string // the engine's own bearer token, never a caller's
	CAFile   string // PEM certificates to trust beside the system's
	// HTTPClient is copied, and the copy keeps no cookies and follows no redirects.
	HTTPClient *http.Client

	// Name is the Source of this backend's decisions. Set it if the engine is not OPA; the default is
	// "opa". It may hold lower-case letters, digits and "_", and must not be keycloak, cache or local.
	Name string
	// Body, if set, returns the whole request body, which is sent as JSON. The default is {"input":
	// Input(q)}.
	Body func(q umaauthz.Query) (any, error)
	// Read, if set, turns the body of a 200 reply into an answer. The default reads OPA's "result". If
	// Read returns an error, the check is denied.
	Read func(reply []byte) (umaauthz.Answer, error)
}

// A Backend sends every query to one endpoint. It is safe for concurrent use if the hooks are.
type Backend struct {
	cfg    Config
	path   string
	remote httpx.Remote
}

// New checks the configuration. It does not contact the engine.
func New(cfg Config) (*Backend, error) {
	if cfg.Endpoint == "" {
		return nil, fmt.Errorf("%s is not set; give the decision's URL, such as http://127.0.0.1:8181/v1/data/authz/decision", settings.OPAEndpoint)
	}
	source := umaauthz.Source(cmp.Or(cfg.Name, provider))
	address, err := httpx.ParseURL(cfg.Endpoint)
	switch {
	case err != nil:
		return nil, fmt.Errorf("%s %w", settings.OPAEndpoint, err)
	case cfg.Read == nil && strings.Trim(address.Path, "/") == "":
		return nil, fmt.Errorf("%s needs the decision's path too, such as /v1/data/authz/decision", settings.OPAEndpoint)
	case !safetext.IsVisibleASCII(cfg.Token):
		return nil, fmt.Errorf(`%s must be the bare token, in ASCII: no "Bearer", spaces or line breaks`, settings.OPAToken)
	case !names.IsBackend(string(source)), source == umaauthz.SourceKeycloak, source == umaauthz.SourceLocal:
		return nil, errors.New(`opa.Config.Name must be lower-case letters, digits and "_", and none of keycloak, cache and local`)
	}
	client, err := httpx.NewClient(cfg.HTTPClient, cfg.CAFile)
	if err != nil {
		return nil, err
	}
	return &Backend{cfg: cfg, path: address.EscapedPath(), remote: httpx.Remote{
		Client: client, Token: cfg.Token, MaxReply: maxReply,
		Name: cmp.Or(cfg.Name, "OPA"), URLSetting: settings.OPAEndpoint, TokenSetting: settings.OPAToken,
	}}, nil
}

// Input returns the default input document, which a Body hook may add to. For the resource "agent:a1"
// and the scope "view", it is:
//
//	{"claims": {...}, "resource": {"type": "agent", "name": "a1"}, "action": "view"}
//
// A resource without a colon has the name "". If the query has attributes, they are added as
// "context". The document shares the maps of q, so do not change those.
func Input(q umaauthz.Query) map[string]any {
	kind, name, _ := strings.Cut(q.Resource, ":")
	input := map[string]any{
		"claims":   q.Claims,
		"resource": map[string]any{"type": kind, "name": name},
		"action":   q.Scope,
	}
	if len(q.Attributes) > 0 {
		input["context"] = q.Attributes
	}
	return input
}

// Describe implements [umaauthz.Describer].
func (b *Backend) Describe() umaauthz.BackendInfo {
	return umaauthz.BackendInfo{Name: cmp.Or(b.cfg.Name, provider)}
}

// Decide implements [umaauthz.Backend].
func (b *Backend) Decide(ctx context.Context, q umaauthz.Query) (umaauthz.Answer, error) {
	if _, name, colon := strings.Cut(q.Resource, ":"); colon && name == "" {
		// A policy could not tell "agent:" from "agent", which may grant more.
		return umaauthz.Answer{Detail: "the resource has no name after its colon"}, nil
	}
	body, err := b.body(q)
	if err != nil {
		return umaauthz.Answer{}, fmt.Errorf("the request to %s cannot be made: %w", b.remote.Name, err)
	}
	status, reply, err := b.send(ctx, http.MethodPost, body)
	switch {
	case err != nil:
		return umaauthz.Answer{}, err
	case status != http.StatusOK:
		return umaauthz.Answer{}, b.statusError(status, reply)
	}
	read := b.cfg.Read
	if read == nil {
		read = readResult
	}
	answer, err := read(reply)
	if err != nil {
		return umaauthz.Answer{}, fmt.Errorf("%s gave no decision at %s: %w", b.remote.Name, b.path, err)
	}
	return answer, nil
}

func (b *Backend) body(q umaauthz.Query) ([]byte, error) {
	if b.cfg.Body == nil {
		return json.Marshal(map[string]any{"input": Input(q)})
	}
	body, err := b.cfg.Body(q)
	if err != nil {
		return nil, err
	}
	return json.Marshal(body)
}

// Probe implements [umaauthz.Prober]. It sends a HEAD request to the endpoint, which passes through
// the same proxies as a check but evaluates no policy. Any reply from the engine itself shows that it
// is up.
func (b *Backend) Probe(ctx context.Context) error {
	status, _, err := b.send(ctx, http.MethodHead, nil)
	if status == http.StatusBadGateway || status == http.StatusServiceUnavailable || status == http.StatusGatewayTimeout {
		return b.statusError(status, nil)
	}
	return err
}

// CloseIdleConnections is called by the Authorizer's Close.
func (b *Backend) CloseIdleConnections() { b.remote.Client.CloseIdleConnections() }

func (b *Backend) send(ctx context.Context, method string, body []byte) (status int, reply []byte, err error) {
	status, reply, err = b.remote.Send(ctx, method, b.cfg.Endpoint, body)
	switch {
	case err == nil:
	case status == 0, status == http.StatusOK, status == http.StatusInternalServerError:
		return 0, nil, err
	}
	return status, reply, nil // The status is enough. A refusal whose body is cut short is still not an outage.
}
