// Package objects creates and shares the things that users own, such as documents, in Keycloak.
//
//	store, err := objects.New(cfg, authz)
//	err = store.Create(ctx, objects.Object{Name: "doc:42", Owner: annID, Scopes: []string{"view", "edit"}})
//	err = store.By(annID).Share(ctx, "doc:42", "view", bobID)
//
// An ordinary check of doc:42#view now allows Ann and Bob, and one of doc:42#edit allows only Ann.
//
// A Store does what it is told. Make a check first, to see whether your caller may share or delete.
// Every call can be repeated: a repeat changes nothing, or finishes a call that was cut off.
// To choose the rows of a page that a caller may see, use [umaauthz.Filter]. See docs/objects.md.
package objects

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"

	"github.com/umaauthz/rbac/internal/base/safetext"
	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/internal/check/names"
	"github.com/umaauthz/rbac/internal/keycloak"
	"github.com/umaauthz/rbac/internal/keycloak/login"
	"github.com/umaauthz/rbac/internal/keycloak/protection"
	"github.com/umaauthz/rbac/umaauthz"
)

// An error of a Store wraps one of these, or [umaauthz.ErrOutage] (HTTP 503), or the context's error.
// Any other is a fault of the set-up (HTTP 500), and names its cause.
var (
	// ErrInvalid means that an argument is wrong, such as a name or a user's id (HTTP 400).
	ErrInvalid = errors.New("invalid argument")
	// ErrNotFound means that there is no such object (HTTP 404).
	ErrNotFound = errors.New("no such object")
	// ErrConflict means that what Keycloak holds stands in the way, as when the name is taken (HTTP 409).
	ErrConflict = errors.New("conflict")
)

// A Store keeps objects in the main realm's resource server. It is safe for concurrent use.
type Store struct {
	realm  *keycloak.Client
	api    *protection.Client
	server string
	rules  names.Rules
	authz  *umaauthz.Authorizer
	logger *slog.Logger
	by     string

	freeTypes *sync.Map // the types that checkType has passed
}

// New returns a Store, and sends nothing. It logs in with cfg.ServiceClientSecret, which must be the
// resource server's own secret. That client needs no admin role.
//
// Give it the Authorizer that was made from cfg, so that Unshare and Delete drop its cached allows.
// A program that makes no checks may give nil.
func New(cfg umaauthz.Config, authz *umaauthz.Authorizer) (*Store, error) {
	account := login.Account{ClientID: cfg.ResourceServerID, Secret: cfg.ServiceClientSecret, SecretFile: cfg.ServiceClientSecretFile}
	realm, err := keycloak.New(keycloak.Options{
		URL: cfg.KeycloakURL, Realm: cfg.Realm, Host: cfg.KeycloakHost, CAFile: cfg.CAFile, HTTPClient: cfg.HTTPClient,
		Timeout: cmp.Or(max(cfg.Timeout, 0), settings.DefaultTimeout),
	})
	if err := errors.Join(err, checkConfig(&cfg, account)); err != nil {
		return nil, err
	}
	return &Store{
		realm: realm, api: protection.New(realm, account), server: cfg.ResourceServerID, rules: names.RulesOf(cfg.NameRules, false),
		authz: authz, logger: cmp.Or(cfg.Logger, slog.Default()), by: cfg.ResourceServerID, freeTypes: new(sync.Map),
	}, nil
}

func checkConfig(cfg *umaauthz.Config, account login.Account) error {
	switch {
	case cfg.ResourceServerID == "":
		return fmt.Errorf("%s is not set; give the id of the client that owns the resources", settings.ResourceServerID)
	case cfg.ServiceClientID != "" && cfg.ServiceClientID != cfg.ResourceServerID:
		return fmt.Errorf("%s is %q, but only the resource server %q can manage its objects; unset it, and give that client's secret in %s",
			settings.ServiceClientID, cfg.ServiceClientID, cfg.ResourceServerID, settings.ServiceClientSecret)
	case cfg.UnsafeSkipScopeConfirmation:
		return fmt.Errorf("%s is false, so a user who is given one scope of an object would be allowed all of them; unset it", settings.ExactScopes)
	case !cfg.KeycloakDecides() && !cfg.ShadowKeycloak:
		return fmt.Errorf("objects are kept in Keycloak, but %s names another engine, whose checks would not see them", settings.Provider)
	}
	return account.Validate()
}

// By returns the same Store, but its log names this user as the one who made each change. Otherwise it
// names the resource server. By checks no permission.
func (s *Store) By(user string) *Store {
	other := *s
	other.by = cmp.Or(user, s.by)
	return &other
}

// Close drops the idle connections of the Store, and of all that By has made from it.
func (s *Store) Close() { s.realm.Close() }

// log records the outcome of a write, and tells protection.WatchChange of a change. Its values are pairs of a key
// and a text. A write that got no answer is logged too, since its repeat may find nothing left to do.
func (s *Store) log(ctx context.Context, done string, changed bool, err error, values ...string) {
	level, message := slog.LevelInfo, "object "+done
	switch {
	case protection.Unanswered(err):
		level, message = slog.LevelWarn, "object may have been "+done
	case !changed, errors.Is(err, ErrInvalid), errors.Is(err, ErrNotFound), errors.Is(err, ErrConflict):
		return
	case err != nil:
		level, message = slog.LevelWarn, "object was only partly "+done
	default:
		protection.NoteChange(ctx)
	}
	var args []any
	for _, value := range append(values, "by", s.by) {
		args = append(args, safetext.Excerpt(value, 1000))
	}
	s.logger.Log(ctx, level, message, args...)
}

// forget drops this process's cached allows. A check may name a resource by its id too.
func (s *Store) forget(r *protection.Resource) {
	s.authz.ForgetResource(r.Name)
	s.authz.ForgetResource(r.ID)
}
