package parity

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/internal/base/yamlfile"
	"github.com/umaauthz/rbac/internal/cli/parity/wire"
	"github.com/umaauthz/rbac/internal/standin"
	"github.com/umaauthz/rbac/parity/cases"
)

// A StandIn is the realm of the built-in cases, on a stand-in Keycloak.
type StandIn struct {
	Realm    Realm
	Personas []string

	server    *standin.Server
	transport *http.Transport
	tokens    map[string]string
}

// BuiltInCases returns the cases for the stand-in's realm. Those about owned and shared objects come
// last, when it is known which runners confirm.
func BuiltInCases() ([]Scenario, error) {
	contract, contractErr := ParseCases(cases.Contract(), nil)
	objects, objectsErr := ParseCases(cases.Objects(), nil)
	for i := range objects {
		objects[i].OnlyIfConfirming = true
	}
	return append(contract, objects...), errors.Join(contractErr, objectsErr)
}

// StartStandIn serves the realm on loopback. The caller must Close it.
func StartStandIn() (*StandIn, error) {
	root, err := open(cases.StandIn(), "realm", "resource_server", "ungranted", "personas")
	if err != nil {
		return nil, err
	}
	r := &reader{}
	realm, resourceServer := r.need(root, "realm"), r.need(root, "resource_server")
	table := standin.NewTable(resourceServer)
	s := &StandIn{transport: &http.Transport{}, tokens: map[string]string{}}
	if s.server, err = standin.Start(standin.Config{RealmName: realm, Realm: table}); err != nil {
		return nil, err
	}
	r.keep(table.Define(r.texts(root.Get("ungranted"))...))
	for _, persona := range r.fields(root.Get("personas")) {
		s.add(r, table, persona)
	}
	address, err := url.Parse(s.server.URL())
	if r.keep(err); r.err != nil {
		s.Close()
		return nil, r.err
	}
	s.Realm = Realm{
		Upstream: wire.Upstream{URL: address, Transport: s.transport},
		Settings: map[string]string{settings.Realm: realm, settings.ResourceServerID: resourceServer},
		Token:    s.token,
	}
	return s, nil
}

func (s *StandIn) add(r *reader, table *standin.Table, persona yamlfile.Field) {
	n := persona.Value
	r.keep(n.Only("email", "unverified", "roles", "grants", "shares", "owns", "logged_out", "expired"))
	user := standin.User{
		Name: persona.Name, Email: r.text(n.Get("email")), EmailVerified: !r.flag(n.Get("unverified")),
		Roles: r.texts(n.Get("roles")), TTL: 24 * time.Hour,
	}
	if r.flag(n.Get("expired")) {
		user.TTL = -time.Hour
	}
	table.AddUser(user)
	r.keep(table.Grant(user.Name, r.texts(n.Get("grants"))...))
	r.keep(table.Share(user.Name, r.texts(n.Get("shares"))...))
	r.keep(table.Own(user.Name, r.texts(n.Get("owns"))...))
	token, err := s.server.Token(user.Identity("parity"))
	r.keep(err)
	if r.flag(n.Get("logged_out")) {
		s.server.Logout(token)
	}
	s.Personas, s.tokens[user.Name] = append(s.Personas, user.Name), token
}

func (s *StandIn) token(_ context.Context, persona string) (string, error) {
	token, found := s.tokens[persona]
	if !found {
		return "", fmt.Errorf("the stand-in has no persona %q, only %s; set %s to ask your own realm",
			persona, strings.Join(s.Personas, ", "), settings.KeycloakURL)
	}
	return token, nil
}

// Close stops the server.
func (s *StandIn) Close() {
	s.transport.CloseIdleConnections()
	s.server.Close()
}
