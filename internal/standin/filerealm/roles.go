package filerealm

import (
	"fmt"
	"slices"

	"github.com/umaauthz/rbac/internal/realm/eval"
	"github.com/umaauthz/rbac/internal/realm/export"
)

// HasUser reports whether the file has a user of that name.
func (r *Realm) HasUser(name string) bool { return r.main.LookupUser(name) != nil }

// RemoveRole takes a realm role from one of the file's users, and reports whether it includes others.
func (r *Realm) RemoveRole(userName, role string) (composite bool, err error) {
	subject, err := r.main.User(userName)
	if err != nil {
		return false, err
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	user := *subject.User
	if edited := r.edited[user.Username]; edited != nil {
		user = *edited
	}
	if !slices.Contains(user.RealmRoles, role) {
		return false, fmt.Errorf("cannot remove %q, because it is not among the realmRoles of user %q", role, userName)
	}
	user.RealmRoles = slices.DeleteFunc(slices.Clone(user.RealmRoles), func(name string) bool { return name == role })
	r.edited[user.Username] = &user
	return len(r.main.Simulate(eval.MadeUpUser([]eval.Role{{Name: role}}, nil), nil).Held) > 1, nil
}

// current returns the user as RemoveRole has left them.
func (r *Realm) current(user *export.User) *export.User {
	r.mu.Lock()
	defer r.mu.Unlock()
	if user != nil && r.edited[user.Username] != nil {
		return r.edited[user.Username]
	}
	return user
}

// withCurrentRoles leaves the subject's token as it is, but shows a removed role to the policies that fetch roles.
func (r *Realm) withCurrentRoles(subject *eval.Subject) *eval.Subject {
	user := r.current(subject.User)
	if user == subject.User {
		return subject
	}
	changed := *subject
	changed.User, changed.Held = user, r.main.Simulate(user, nil).Held
	return &changed
}
