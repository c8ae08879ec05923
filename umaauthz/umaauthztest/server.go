// Package umaauthztest runs a stand-in Keycloak for unit tests, as httptest runs an HTTP server. It
// signs real RS256 tokens, publishes its keys, and answers permission requests in the same words as
// Keycloak 26.7.3.
//
// Start one with [NewServer], pass [Server.Config] to umaauthz.New, and get tokens from
// [Server.Token]. To test what your code does when Keycloak fails, call [Server.Down],
// [Server.Hang] or [Server.Reply].
//
// A pair is a resource and one of its scopes, written "resource#scope". A resource without scopes is
// written as its bare name. By default the server evaluates no policies: a user holds exactly the pairs
// given to [Server.Grant] and [Server.GrantIf], whatever roles the token carries. With [WithRealmFile],
// a realm's own policies decide.
//
// The server has the Protection API, so a service can create and share objects. [Server.UserID] gives
// the ids of their owners and guests.
//
// The server stores and serves Keycloak's events. To test that your service follows them, set Sync
// in the Config, and call [Server.Logout], [Server.DisableUser], [Server.RemoveRole] or [Server.Revoke].
package umaauthztest

import (
	"cmp"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/umaauthz/rbac/internal/check/names"
	"github.com/umaauthz/rbac/internal/standin"
	"github.com/umaauthz/rbac/internal/standin/filerealm"
)

// Server is a stand-in Keycloak on a loopback port. Its methods are safe for
// concurrent use. Misuse, such as an ill-formed pair, fails the test.
type Server struct {
	URL              string // like http://127.0.0.1:41234, with no trailing slash
	Realm            string
	ResourceServerID string

	t      testing.TB
	server *standin.Server
	table  *standin.Table
	file   *filerealm.Realm // nil without WithRealmFile
}

// Option changes a default of [NewServer].
type Option func(*options)

type options struct {
	realm, resourceServerID string
	realmFile               *string
	vars                    *map[string]string // A map would make the type incomparable, which breaks the released API.
}

// WithRealm names the realm. The default is "caipe".
func WithRealm(name string) Option { return func(o *options) { o.realm = name } }

// WithResourceServerID names the client that owns the resources. The default
// is "caipe-platform".
func WithResourceServerID(id string) Option { return func(o *options) { o.resourceServerID = id } }

// User is the holder of a token. Only Name is needed.
type User struct {
	// Name identifies the user to [Server.Grant], and becomes the token's preferred_username. Subject
	// becomes its sub claim; the default is an id derived from Name.
	Name, Subject, Email string
	EmailVerified        bool
	// Roles become the claim realm_access.roles, which fallback rules read. They grant no pairs, unless
	// a policy of [WithRealmFile] asks for them.
	Roles []string
	// Password is the password, or the client secret, for [Server.AddUser].
	Password string
	// TTL is the token's lifetime. Zero means five minutes; a negative one
	// gives a token that has expired.
	TTL time.Duration
	// Claims are added to the token, and replace any claim of the same name. A nil value removes the
	// claim.
	Claims map[string]any
}

// Request is a permission request as the server received it. See [Server.Requests].
type Request struct {
	Host, Path string
	Header     http.Header
	Form       url.Values
}

// NewServer starts a server, by default with no users and no resources, and
// closes it when the test ends. No two servers share a key.
func NewServer(t testing.TB, opts ...Option) *Server {
	t.Helper()
	var o options
	for _, opt := range opts {
		opt(&o)
	}
	file, err := o.loadRealmFile(t)
	if err != nil {
		t.Fatalf("umaauthztest: %v", err)
	}
	o.realm, o.resourceServerID = cmp.Or(o.realm, "caipe"), cmp.Or(o.resourceServerID, "caipe-platform")
	table := standin.NewTable(o.resourceServerID)
	table.AddUser(standin.EventReader(readerID, readerSecret))
	cfg := standin.Config{RealmName: o.realm, Realm: table, Record: true, NewKey: testKeys.next}
	if file != nil {
		cfg.Realm, cfg.Events = table.Over(file), file.Events()
	}
	server, err := standin.Start(cfg)
	if err != nil {
		t.Fatalf("umaauthztest: %v", err)
	}
	t.Cleanup(server.Close)
	return &Server{URL: server.URL(), Realm: o.realm, ResourceServerID: o.resourceServerID, t: t, server: server, table: table, file: file}
}

// check fails the test on an error. It uses Errorf because, unlike Fatalf, any goroutine may call
// it.
func (s *Server) check(err error) {
	if err != nil {
		s.t.Helper()
		s.t.Errorf("umaauthztest: %v", err)
	}
}

// Issuer returns the iss claim of the server's tokens. Like Keycloak, the server refuses those
// tokens in a request that reaches it under another host name.
func (s *Server) Issuer() string { return s.server.Issuer() }

// JWKS returns the server's public keys, in the format of the file that RBAC_JWKS_FILE names.
func (s *Server) JWKS() []byte {
	s.t.Helper()
	keys, err := s.server.JWKS()
	s.check(err)
	return keys
}

// Token returns a new signed access token for u. There is no need to call [Server.AddUser] first,
// and it works while the server is down.
func (s *Server) Token(u User) string {
	s.t.Helper()
	token, err := s.server.Token(standin.User(u).Identity(s.ResourceServerID))
	s.check(err)
	return token
}

// AddUser lets u log in at the token endpoint: with Name and Password through
// any client id, or by client credentials, with Name as the client id and
// Password as its secret.
func (s *Server) AddUser(u User) {
	s.table.AddUser(standin.User(u))
	s.server.Meet(standin.User(u).Identity(s.ResourceServerID))
}

// UserID returns the id of the user with that Name, by which an object is owned or shared. It is the sub
// claim of the user's tokens. A user whom the server has not met yet exists from now on.
func (s *Server) UserID(userName string) string { return s.server.UserID(userName) }

// Grant defines the pairs, each written "resource#scope", and gives them to the user with that
// Name. The grant takes effect at once, even for tokens that were made earlier. It stores the admin
// event of an edited permission.
func (s *Server) Grant(userName string, pairs ...string) {
	s.t.Helper()
	s.editGrants(s.table.Grant, userName, pairs)
}

// GrantIf is like [Server.Grant], but only for checks that push these attributes, which needs
// PushAttributes in the Config. Of a list, only the first value counts, as in Keycloak's regex policy.
// Each call adds to the user's earlier grants.
func (s *Server) GrantIf(userName string, attributes map[string]string, pairs ...string) {
	s.t.Helper()
	s.editGrants(func(user string, pairs ...string) error { return s.table.GrantIf(user, attributes, pairs...) }, userName, pairs)
}

// Share gives the user with that Name a permission ticket for each pair. The pairs must exist already,
// through [Server.Define], [Server.Grant] or [WithRealmFile].
//
// Like Keycloak, the server then answers true when that user asks by name for any scope of the
// resource, and only a confirmation shows which scopes were shared.
func (s *Server) Share(userName string, pairs ...string) {
	s.t.Helper()
	catalog, err := s.server.Catalog(s.ResourceServerID)
	s.check(err)
	for _, pair := range pairs {
		resource, scope, _ := strings.Cut(pair, "#")
		if _, found := catalog.Find(names.Pair{Resource: resource, Scope: scope}); !found {
			s.check(fmt.Errorf("cannot share %q, because there is no such resource#scope: call Define first", pair))
			return
		}
	}
	s.check(s.table.Share(userName, pairs...))
}

// Revoke takes the pairs from the user, whether they were granted or shared. They stay defined.
// It stores the same event as [Server.Grant], unless they were only shared: Keycloak stores none for a ticket.
func (s *Server) Revoke(userName string, pairs ...string) {
	s.t.Helper()
	if s.table.OnlyShares(userName, pairs...) {
		s.check(s.table.Revoke(userName, pairs...))
		return
	}
	s.editGrants(s.table.Revoke, userName, pairs)
}

// Define makes the pairs exist without granting them. Asking for one then gets
// access_denied, where an unknown pair gets invalid_scope or invalid_resource.
func (s *Server) Define(pairs ...string) {
	s.t.Helper()
	s.check(s.table.Define(pairs...))
}

// RotateKey signs later tokens with a new key. Old keys stay published, and
// their tokens valid, until [Server.DropOldKeys].
func (s *Server) RotateKey() {
	s.t.Helper()
	s.check(s.server.RotateKey())
}

// DropOldKeys removes all signing keys but the newest.
func (s *Server) DropOldKeys() { s.server.DropOldKeys() }

// Down refuses connections and drops the open ones, until [Server.Up].
func (s *Server) Down() { s.server.Down() }

// Hang makes the server accept requests and answer none until [Server.Up]. That includes requests
// for its keys.
func (s *Server) Hang() {
	s.t.Helper()
	s.check(s.server.Hang())
}

// Reply gives this answer to every permission request until [Server.Up].
// Discovery, keys and logins work as usual.
func (s *Server) Reply(status int, body string) {
	s.t.Helper()
	s.check(s.server.Reply(status, body))
}

// Up returns the server to normal after Down, Hang or Reply. Its address, keys, tokens and grants
// are unchanged. Only one of those three is in force at a time: each replaces the last.
func (s *Server) Up() {
	s.t.Helper()
	s.check(s.server.Up())
}

// Requests returns the permission requests received so far, oldest first. It includes those that
// arrived during Hang or Reply. It leaves out [Server.Confirmations], so a check that reaches the
// server counts once.
func (s *Server) Requests() []Request { return public(s.server.Requests()) }

// Confirmations returns the requests with which a client made sure of an earlier answer to the same
// token, oldest first. Such a request has response_mode=permissions. It repeats a question that got
// true, or asks by id for resources that the server listed when asked by name.
func (s *Server) Confirmations() []Request { return public(s.server.Confirmations()) }

func public(received []standin.Request) (requests []Request) {
	for _, r := range received {
		requests = append(requests, Request(r))
	}
	return requests
}

// KeyFetches counts the requests for the published keys.
func (s *Server) KeyFetches() int { return s.server.KeyFetches() }
