package filerealm

import (
	"cmp"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"

	"github.com/umaauthz/rbac/internal/realm/eval"
	"github.com/umaauthz/rbac/internal/realm/export"
	"github.com/umaauthz/rbac/internal/standin"
)

func badRequest(code, description string) error {
	return standin.Refusal{Status: http.StatusBadRequest, Code: code, Description: description}
}

func unauthorized(description string) error {
	return standin.Refusal{Status: http.StatusUnauthorized, Code: "unauthorized_client", Description: description}
}

// Login implements standin.Realm.
func (r *Realm) Login(c standin.Credentials) (standin.Identity, error) {
	client, err := r.client(c)
	if err != nil {
		return standin.Identity{}, err
	}
	find := r.person
	if c.Username == "" {
		find = r.serviceAccount
	}
	user, err := find(client, c)
	if err != nil {
		return standin.Identity{}, err
	}
	issuer, err := r.main.NewIssuer(client.ClientID, strings.Fields(c.Scope)...)
	if err != nil {
		return standin.Identity{}, badRequest("invalid_scope", "Invalid scopes: "+c.Scope)
	}
	return r.identity(user, issuer), nil
}

// CheckClient checks only the client's part of the credentials.
func (r *Realm) CheckClient(c standin.Credentials) error {
	_, err := r.client(c)
	return err
}

func (r *Realm) client(c standin.Credentials) (*export.Client, error) {
	client := r.main.Client(c.ClientID)
	switch {
	case client == nil || !client.Enabled.Or(true):
		return nil, standin.ErrUnknownClient
	case !bool(client.PublicClient) && !r.isSecret(c):
		return nil, standin.ErrBadClientSecret
	case bool(client.BearerOnly):
		return nil, badRequest("invalid_client", "Bearer-only not allowed")
	}
	return client, nil
}

func (r *Realm) isSecret(c standin.Credentials) bool {
	return standin.SameSecret(cmp.Or(r.secrets.Clients[c.ClientID], r.opts.DefaultPassword), c.ClientSecret) ||
		c.ClientID == r.ResourceServer() && standin.SameSecret(r.opts.ServiceSecret, c.ClientSecret)
}

// IsPublic reports whether the client has no secret to give.
func (r *Realm) IsPublic(clientID string) bool {
	client := r.main.Client(clientID)
	return client != nil && bool(client.PublicClient)
}

func (r *Realm) person(client *export.Client, c standin.Credentials) (*export.User, error) {
	user := r.byNameOrEmail(strings.TrimSpace(c.Username))
	switch {
	case !bool(client.DirectAccessGrantsEnabled):
		return nil, badRequest("unauthorized_client", "Client not allowed for direct access grants")
	case bool(client.ConsentRequired):
		return nil, badRequest("invalid_client", "Client requires user consent")
	case user == nil || user.ServiceAccountClientID != "":
		return nil, standin.ErrBadPassword
	}
	ok, err := verify(r.password(user.Username), c.Password)
	if err != nil {
		r.warn("user "+user.Username+" cannot log in", err.Error())
	}
	switch {
	case !ok:
		return nil, standin.ErrBadPassword
	case !bool(user.Enabled):
		return nil, badRequest("invalid_grant", "Account disabled")
	}
	return user, nil
}

func (r *Realm) byNameOrEmail(name string) *export.User {
	if strings.Contains(name, "@") {
		if user := r.findUser(func(u *export.User) bool { return strings.EqualFold(u.Email, name) }); user != nil {
			return user
		}
	}
	return r.main.LookupUser(name)
}

func (r *Realm) findUser(matches func(*export.User) bool) *export.User {
	for i := range r.main.File.Users {
		if user := &r.main.File.Users[i]; matches(user) {
			return user
		}
	}
	return nil
}

// UserName returns the name of the user whose tokens have this subject.
func (r *Realm) UserName(id string) (name string, found bool) {
	subject := r.main.Bearer(map[string]any{"sub": id})
	return subject.Name, subject.User != nil && cmp.Or(subject.User.ID, id) == id
}

// UserID returns the subject of the user's tokens.
func (r *Realm) UserID(name string) (id string, found bool) {
	if user := r.main.LookupUser(name); user != nil {
		return eval.UserID(user), true
	}
	return "", false
}

func (r *Realm) password(userName string) export.Password {
	return cmp.Or(r.secrets.Passwords[strings.ToLower(userName)], export.Password{Value: r.opts.DefaultPassword})
}

func (r *Realm) serviceAccount(client *export.Client, _ standin.Credentials) (*export.User, error) {
	user := r.main.LookupUser("service-account-" + client.ClientID)
	if user == nil || user.ServiceAccountClientID != client.ClientID {
		user = r.findUser(func(u *export.User) bool { return u.ServiceAccountClientID == client.ClientID })
	}
	switch {
	case bool(client.PublicClient):
		return nil, unauthorized("Public client not allowed to retrieve service account")
	case user == nil || !bool(client.ServiceAccountsEnabled || client.AuthorizationServicesEnabled):
		return nil, unauthorized("Client not enabled to retrieve service account")
	case !bool(user.Enabled):
		return nil, standin.Refusal{Status: http.StatusUnauthorized, Code: "invalid_request", Description: "User '" + user.Username + "' disabled"}
	}
	return user, nil
}

// Identity logs a user in without a password. A person logs in through the main resource server's
// client, and a service account through its own.
func (r *Realm) Identity(userName string) (standin.Identity, error) {
	subject, err := r.main.User(userName)
	if err != nil {
		return standin.Identity{}, err
	}
	if !subject.User.Enabled {
		return standin.Identity{}, fmt.Errorf(`user %q is disabled: set "enabled": true`, userName)
	}
	issuer, err := r.main.NewIssuer(cmp.Or(subject.User.ServiceAccountClientID, r.ResourceServer()))
	if err != nil {
		return standin.Identity{}, err
	}
	return r.identity(subject.User, issuer), nil
}

func (r *Realm) identity(user *export.User, issuer *eval.Issuer) standin.Identity {
	subject := r.main.Simulate(r.current(user), issuer)
	claims := maps.Clone(subject.Claims)
	switch aud := audiences(subject, issuer); {
	case len(aud) == 1:
		claims["aud"] = aud[0]
	case len(aud) > 1:
		claims["aud"] = aud
	}
	return standin.Identity{Name: subject.Name, Claims: claims, Note: subject}
}

// audiences works out the aud claim, which the evaluator leaves out and services verify.
func audiences(s *eval.Subject, issuer *eval.Issuer) (aud []string) {
	for _, scope := range issuer.Scopes {
		if !scope.AppliesTo(s.Held) {
			continue
		}
		for _, mapper := range scope.Mappers {
			switch mapper.Type {
			case "oidc-audience-mapper":
				aud = append(aud, cmp.Or(mapper.Config["included.client.audience"], mapper.Config["included.custom.audience"]))
			case "oidc-audience-resolve-mapper":
				for role := range s.Held {
					if role.Client != issuer.Client.ClientID && (issuer.Reach == nil || issuer.Reach[role]) {
						aud = append(aud, role.Client)
					}
				}
			}
		}
	}
	slices.Sort(aud)
	return slices.DeleteFunc(slices.Compact(aud), func(name string) bool { return name == "" })
}
