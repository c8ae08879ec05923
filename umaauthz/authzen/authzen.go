// Package authzen lets an Authorizer ask an engine that has the OpenID AuthZEN Authorization API 1.0,
// such as Cerbos:
//
//	backend, err := authzen.New(authzen.Config{URL: "http://127.0.0.1:3592"})
//	if err != nil {
//		return err
//	}
//	cfg.Backend = backend // cfg is a umaauthz.Config
//
// Importing the package also lets AUTHZ_PROVIDER be "authzen".
//
// A check of "doc:d1#read" asks about the resource of type "doc" and id "d1", and the action "read".
// A resource without a colon, such as "rag", has the type "rag" and the id "_". The subject has the type
// "user". The caller's claims are the subject's properties, and the attributes are the resource's.
package authzen

import (
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/umaauthz/rbac/internal/base/httpx"
	"github.com/umaauthz/rbac/internal/base/safetext"
	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/internal/check/names"
	"github.com/umaauthz/rbac/umaauthz"
)

const provider = "authzen"

func init() {
	umaauthz.RegisterProvider(provider, func(getenv func(string) string) (umaauthz.Backend, error) {
		backend, err := New(ConfigFromLookup(getenv))
		if err != nil {
			return nil, err
		}
		return backend, nil
	})
}

// Config configures a Backend. Only URL is required.
type Config struct {
	URL    string // the engine's base URL, without /access/v1
	Token  string // the engine's own bearer token, never a caller's
	CAFile string // PEM certificates to trust beside the system's
	// HTTPClient is copied, and the copy keeps no cookies and follows no redirects.
	HTTPClient *http.Client

	// Search says what Permissions looks for: {"doc", "read"} finds every doc that the caller may read.
	// AuthZEN cannot name an engine's types and actions, so without it nothing can be listed.
	Search []umaauthz.Pair
}

// ConfigFromLookup reads the AUTHZEN_ variables and RBAC_CA_FILE through a function such as os.Getenv.
func ConfigFromLookup(getenv func(name string) string) Config {
	text := func(name string) string { return strings.TrimSpace(getenv(name)) }
	cfg := Config{URL: text(settings.AuthZENURL), Token: text(settings.AuthZENToken), CAFile: text(settings.CAFile)}
	for entry := range strings.SplitSeq(text(settings.AuthZENSearch), ",") {
		if entry = strings.TrimSpace(entry); entry != "" {
			kind, action, _ := strings.Cut(entry, "#")
			cfg.Search = append(cfg.Search, umaauthz.Pair{Resource: kind, Scope: action})
		}
	}
	return cfg
}

// A Backend asks one AuthZEN server. Use it as umaauthz.Config.Backend. It is safe for concurrent use.
type Backend struct {
	base     *url.URL // with no final slash
	remote   httpx.Remote
	searches []umaauthz.Pair
}

var _ interface {
	umaauthz.Backend
	umaauthz.Batcher
	umaauthz.Lister
	umaauthz.Prober
	umaauthz.Describer
} = (*Backend)(nil)

// New checks the configuration. It does not contact the server.
func New(cfg Config) (*Backend, error) {
	base, err := httpx.ParseURL(strings.TrimRight(cfg.URL, "/"))
	switch {
	case cfg.URL == "":
		return nil, errors.New(settings.AuthZENURL + " is not set; give the engine's base URL, such as http://127.0.0.1:3592")
	case err != nil:
		return nil, fmt.Errorf("%s %w", settings.AuthZENURL, err)
	case strings.Contains(base.Path+"/", "/access/v1/"):
		return nil, errors.New(settings.AuthZENURL + " must be the base URL; remove /access/v1 and what follows it")
	case !safetext.IsVisibleASCII(cfg.Token):
		return nil, errors.New(settings.AuthZENToken + ` must be the bare token, in ASCII: no "Bearer", spaces or line breaks`)
	case slices.ContainsFunc(cfg.Search, unsearchable):
		return nil, errors.New(settings.AuthZENSearch + ` must list types and actions, without ids or "*", such as doc#read,doc#write`)
	}
	client, err := httpx.NewClient(cfg.HTTPClient, cfg.CAFile)
	if err != nil {
		return nil, err
	}
	return &Backend{base: base, searches: slices.Clone(cfg.Search), remote: httpx.Remote{
		Client: client, Token: cfg.Token, MaxReply: maxReply,
		Name: server, URLSetting: settings.AuthZENURL, TokenSetting: settings.AuthZENToken,
	}}, nil
}

func unsearchable(p umaauthz.Pair) bool {
	return names.Keycloak.Check(p.Resource, p.Scope) != nil || strings.ContainsAny(p.Resource, ":*") || p.Scope == "*"
}

// Describe implements umaauthz.Describer.
func (*Backend) Describe() umaauthz.BackendInfo { return umaauthz.BackendInfo{Name: provider} }

// CloseIdleConnections is called by the Authorizer's Close.
func (b *Backend) CloseIdleConnections() { b.remote.Client.CloseIdleConnections() }
