package umaauthztest

import (
	"cmp"
	"errors"
	"sync"
	"testing"

	"github.com/umaauthz/rbac/internal/base/safetext"
	"github.com/umaauthz/rbac/internal/standin/filerealm"
)

// WithRealmFile makes the server serve a realm's import file or export. The file's users and
// clients can log in, and its policies decide. If an answer cannot be worked out from the file, as
// with a script policy, the pair is denied and the test's log says why.
//
// The names of the realm and the resource server come from the file. If it holds several, choose
// with [WithRealm] and [WithResourceServerID].
//
// [Server.Grant] and [Server.Revoke] override the policies for one user and pair, and the latest
// call wins. Write the names of the file's users in lower case.
func WithRealmFile(path string) Option { return func(o *options) { o.realmFile = &path } }

// WithVars gives values to the ${NAME} placeholders in the file of [WithRealmFile]. The environment
// is never read. A name that suggests a secret is filled only into passwords and client secrets.
func WithVars(vars map[string]string) Option { return func(o *options) { o.vars = &vars } }

// loadRealmFile loads the file of WithRealmFile, and copies the names of its realm and resource
// server into o. It returns nil if that option was not given.
func (o *options) loadRealmFile(t testing.TB) (*filerealm.Realm, error) {
	if o.realmFile == nil {
		return nil, nil
	}
	if *o.realmFile == "" {
		return nil, errors.New("WithRealmFile got an empty path")
	}
	file, err := filerealm.Load(*o.realmFile, filerealm.Options{Realm: o.realm, Client: o.resourceServerID, Vars: *cmp.Or(o.vars, new(map[string]string)), Warn: logWhileRunning(t)})
	if err != nil {
		return nil, err
	}
	o.realm, o.resourceServerID = cmp.Or(file.Name(), o.realm), file.ResourceServer()
	return file, nil
}

// logWhileRunning returns a function that writes to the test's log. It drops messages that come
// after the test has ended, because logging then would panic.
func logWhileRunning(t testing.TB) func(string) {
	var mu sync.Mutex
	ended := false
	t.Cleanup(func() {
		mu.Lock()
		defer mu.Unlock()
		ended = true
	})
	return func(text string) {
		mu.Lock()
		defer mu.Unlock()
		if !ended {
			t.Logf("umaauthztest: %s", safetext.Line(text))
		}
	}
}

// TokenFor returns the token that a user of [WithRealmFile] would get by logging in through the
// resource server's client. A service account gets the token of its own client. TokenFor needs no
// password, and works while the server is down.
func (s *Server) TokenFor(userName string) string {
	s.t.Helper()
	if s.file == nil {
		s.check(errors.New("TokenFor needs WithRealmFile: use Token for a made-up user"))
		return ""
	}
	id, err := s.file.Identity(userName)
	if err != nil {
		s.check(err)
		return ""
	}
	token, err := s.server.Token(id)
	s.check(err)
	return token
}
