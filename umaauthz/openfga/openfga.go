// Package openfga lets an Authorizer ask OpenFGA, version 1.8 or later. Importing it registers the
// provider "openfga".
//
// By default "tool:jira#can_use" checks the user "user:SUBJECT", the relation "can_use" and the
// object "tool:jira". A resource without a colon, such as "rag", is the object "rag:_".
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

// Config needs a URL and a store. Its functions are called concurrently, and an error from one denies.
type Config struct {
	URL       string // of the HTTP API
	StoreID   string
	StoreName string // used where StoreID is empty
	ModelID   string // default: the store's latest model
	APIToken  string

	// HTTPClient is copied, and follows no redirects. CAFile adds to the roots that it trusts.
	HTTPClient *http.Client
	CAFile     string

	// UserType is the callers' type in the model. The default is "user".
	UserType string
	// UserID replaces Query.Subject as the caller's id.
	UserID func(umaauthz.Query) (string, error)
	// Object replaces the mapping of a resource and a scope. Permissions cannot undo it, and is then unsupported.
	Object func(umaauthz.Query) (object, relation string, err error)
	// Tuples gives contextual tuples that follow from the caller's claims, such as their groups.
	// user is the caller, as "TYPE:ID".
	Tuples func(q umaauthz.Query, user string) ([]Tuple, error)

	// ListMaxResults and ListDeadline are where the server cuts a list, which it does not tell.
	// The defaults are the server's: 1,000 and 3 seconds.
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

// A Backend is a value for umaauthz.Config.Backend. It is safe for concurrent use.
type Backend struct {
	cfg        Config
	client     *http.Client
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
	b := &Backend{cfg: cfg, client: client}
	b.batchLimit.Store(defaultBatchLimit)
	return b, nil
}

// check repeats no value: it could be a misplaced secret.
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
func (b *Backend) CloseIdleConnections() { b.client.CloseIdleConnections() }
