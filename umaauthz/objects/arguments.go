package objects

import (
	"errors"
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/umaauthz/rbac/internal/base/lazy"
	"github.com/umaauthz/rbac/internal/check/names"
	"github.com/umaauthz/rbac/internal/keycloak/protection"
)

// maxScopes keeps Create quick, which makes a request for each scope.
const maxScopes = 32

var uuid = lazy.Regexp(`^[[:xdigit:]]+(-[[:xdigit:]]+){4}$`)

// invalid marks the errors of the checks below. None repeats a bad value, which could be a misplaced token.
func invalid(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%w: %w", ErrInvalid, err)
}

func (s *Store) checkObject(o *Object) error {
	if err := s.checkShareable(o.Name); err != nil {
		return err
	}
	if len(o.Scopes) == 0 || len(o.Scopes) > maxScopes {
		return fmt.Errorf("an object has 1 to %d scopes, and this one has %d", maxScopes, len(o.Scopes))
	}
	for _, scope := range o.Scopes {
		if err := s.rules.CheckScope(scope); err != nil {
			return err
		}
	}
	if o.Type == protection.SignalType {
		return fmt.Errorf("the type %s is reserved", protection.SignalType)
	}
	if o.Type != "" {
		if err := checkText("the type", o.Type); err != nil {
			return err
		}
	}
	return checkText("the owner's id", o.Owner)
}

// checkShareable refuses the names whose checks could allow too much.
func (s *Store) checkShareable(name string) error {
	if err := s.rules.CheckResource(name); err != nil {
		return err
	}
	switch {
	// This holds under any name rules, because another service may check the object under the default ones.
	case names.Contract.Unconfirmed(name, names.ConfirmAllows):
		return errors.New("the name is a bare word, whose allows are not confirmed, so one shared scope would allow all; use a name such as doc:42")
	case uuid().MatchString(name):
		return errors.New("the name is a UUID, which Keycloak reads as the id of a resource; put a kind before it, as in doc:UUID")
	}
	return nil
}

func checkText(what, text string) error {
	switch {
	case text == "":
		return fmt.Errorf("%s is empty", what)
	case len(text) > names.MaxBytes:
		return fmt.Errorf("%s has %d bytes, and the limit is %d", what, len(text), names.MaxBytes)
	case !utf8.ValidString(text), strings.ContainsFunc(text, unicode.IsControl), strings.TrimSpace(text) != text:
		return fmt.Errorf("%s is not UTF-8, holds a control character, or starts or ends with white space", what)
	}
	return nil
}
