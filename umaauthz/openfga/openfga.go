// Package openfga lets an Authorizer ask OpenFGA, version 1.8 or later:
//
//	backend, err := openfga.New(openfga.Config{URL: "http://127.0.0.1:8080", StoreName: "shop"})
//	if err != nil {
//		return err
//	}
//	cfg.Backend = backend // cfg is a umaauthz.Config
//
// Importing the package also lets AUTHZ_PROVIDER be "openfga".
//
// By default, a check of the resource "tool:jira" and the scope "can_use" asks whether "user:SUBJECT"
// has the relation "can_use" to the object "tool:jira". A resource without a colon, such as "rag",
// becomes the object "rag:_".
package openfga

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"regexp"
	"strings"
	"sync/atomic"
	"time"

	"github.com/umaauthz/rbac/internal/base/httpx"
	"github.com/umaauthz/rbac/internal/base/safetext"
	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/umaauthz"
)

func init() {
	umaauthz.RegisterProvider("openfga", func(getenv func(string) string) (umaauthz.Backend, error) {
		backend, err := New(ConfigFromLookup(getenv))
		if err != nil {
			return nil, err
		}
		return backend, nil
	})
}

// Config configures a Backend. URL is required, and so is StoreID or StoreName. The function fields
// are optional. They are called concurrently, and if one returns an error the check is denied.
type Config struct {
	URL       string // of the HTTP API
	StoreID   string
	StoreName string // used where StoreID is empty
	ModelID   string // default: the store's latest model
	APIToken  string

	// HTTPClient is copied, and the copy follows no redirects. CAFile names PEM certificates for it to
	// trust as well.
	HTTPClient *http.Client
	CAFile     string

	// UserType is the callers' type in the model. The default is "user".
	UserType string
	// UserID, if set, returns the caller's id in OpenFGA. The default is Query.Subject.
	UserID func(umaauthz.Query) (string, error)
	// Object, if set, maps a query's resource and scope to an object and a relation. That mapping
	// cannot be reversed, so Permissions then returns errors.ErrUnsupported.
	Object func(umaauthz.Query) (object, relation string, err error)
	// Tuples gives contextual tuples that follow from the caller's claims, such as their groups.
	// user is the caller, as "TYPE:ID".
	Tuples func(q umaauthz.Query, user string) ([]Tuple, error)

	// ListMaxResults and ListDeadline should match the limits at which the server cuts a list short,
	// because its reply does not say that it did. The defaults are the server's own: 1,000 results and
	// 3 seconds.
	ListMaxResults int
	ListDeadline   time.Duration
}

// ConfigFromLookup reads the OPENFGA_ variables and RBAC_CA_FILE through a function such as os.Getenv.
func ConfigFromLookup(getenv func(name string) string) Config {
	text := func(name string) string { return strings.TrimSpace(getenv(name)) }
	return Config{
		URL:       text(settings.OpenFGAURL),
		StoreID:   text(settings.OpenFGAStoreID),
		StoreName: text(settings.OpenFGAStoreName),
		ModelID:   text(settings.OpenFGAModelID),
		APIToken:  text(settings.OpenFGAToken),
		CAFile:    text(settings.CAFile),
	}
}

// A Backend asks one OpenFGA store. Use it as umaauthz.Config.Backend. It is safe for concurrent use.
type Backend struct {
	cfg        Config
	remote     httpx.Remote
	named      atomic.Pointer[namedStore]
	batchLimit atomic.Int64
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
	cfg.URL = strings.TrimRight(cfg.URL, "/")
	cfg.UserType = cmp.Or(cfg.UserType, "user")
	cfg.ListMaxResults = cmp.Or(cfg.ListMaxResults, 1000)
	cfg.ListDeadline = cmp.Or(cfg.ListDeadline, 3*time.Second)
	if err := cfg.check(); err != nil {
		return nil, err
	}
	client, err := httpx.NewClient(cfg.HTTPClient, cfg.CAFile)
	if err != nil {
		return nil, err
	}
	b := &Backend{cfg: cfg, remote: httpx.Remote{
		Client: client, Token: cfg.APIToken, MaxReply: maxReply,
		Name: "OpenFGA", URLSetting: settings.OpenFGAURL, TokenSetting: settings.OpenFGAToken,
	}}
	b.batchLimit.Store(defaultBatchLimit)
	return b, nil
}

// check validates the configuration. Its errors quote no value, because one could be a misplaced
// secret.
func (cfg *Config) check() error {
	var problems []error
	add := func(format string, args ...any) { problems = append(problems, fmt.Errorf(format, args...)) }
	if _, err := httpx.ParseURL(cfg.URL); err != nil {
		add("%s %w", settings.OpenFGAURL, err)
	}
	if cfg.StoreID == "" && cfg.StoreName == "" {
		add("set %s or %s", settings.OpenFGAStoreID, settings.OpenFGAStoreName)
	}
	if cfg.StoreID != "" && !isID(cfg.StoreID) {
		add("%s must be 26 capitals and digits; a store's name goes in %s", settings.OpenFGAStoreID, settings.OpenFGAStoreName)
	}
	if cfg.ModelID != "" && !isID(cfg.ModelID) {
		add("%s must be 26 capitals and digits, or unset for the latest model", settings.OpenFGAModelID)
	}
	if !safetext.IsVisibleASCII(cfg.APIToken) {
		add(`%s holds a space, a line break or a byte outside ASCII; give it bare, without "Bearer "`, settings.OpenFGAToken)
	}
	if !isWord(cfg.UserType, ":#@") {
		add("UserType must be the bare name of a type")
	}
	if cfg.ListMaxResults < 0 || cfg.ListDeadline < 0 {
		add("ListMaxResults and ListDeadline must not be negative")
	}
	return errors.Join(problems...)
}

func isID(text string) bool {
	matches, _ := regexp.MatchString(`^[0-9A-HJKMNP-TV-Z]{26}$`, text) // a ULID
	return matches
}

// Describe implements umaauthz.Describer.
func (*Backend) Describe() umaauthz.BackendInfo { return umaauthz.BackendInfo{Name: "openfga"} }

// CloseIdleConnections is called by the Authorizer's Close.
func (b *Backend) CloseIdleConnections() { b.remote.Client.CloseIdleConnections() }
