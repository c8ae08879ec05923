package umaauthztest

import (
	"cmp"
	"errors"
	"sync"
	"testing"

	"github.com/umaauthz/rbac/internal/base/safetext"
	"github.com/umaauthz/rbac/internal/standin/filerealm"
)

// WithRealmFile serves a realm's import file or export: its users and clients
// can log in, and its policies decide. Where the file cannot tell, as with a
// script policy, the pair is denied and the test's log says why.
//
// The file names the realm and the resource server. Where it has several,
// [WithRealm] and [WithResourceServerID] choose.
//
// For one user and pair, the latest [Server.Grant] or [Server.Revoke] beats the
// policies. The file's users go by their names in lower case.
func WithRealmFile(path string) Option { return func(o *options) { o.realmFile = &path } }

// loadRealmFile returns nil without WithRealmFile. It takes the file's names into o.
func (o *options) loadRealmFile(t testing.TB) (*filerealm.Realm, error) {
	if o.realmFile == nil {
		return nil, nil
	}
	if *o.realmFile == "" {
		return nil, errors.New("WithRealmFile got an empty path")
	}
	file, err := filerealm.Load(*o.realmFile, filerealm.Options{Realm: o.realm, Client: o.resourceServerID, Warn: logWhileRunning(t)})
	if err != nil {
		return nil, err
	}
	o.realm, o.resourceServerID = cmp.Or(file.Name(), o.realm), file.ResourceServer()
	return file, nil
}

// logWhileRunning drops what a late request has to say: logging after a test's end panics.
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

// TokenFor returns the token that a user of [WithRealmFile] would get from the
// resource server's client, or a service account from its own. It needs no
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
