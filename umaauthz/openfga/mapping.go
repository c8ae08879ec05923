package openfga

import (
	"errors"
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/umaauthz/rbac/internal/check/names"
	"github.com/umaauthz/rbac/umaauthz"
)

// These are OpenFGA's limits. A single name that exceeds one would fail a whole batch.
const (
	maxUserBytes     = 512
	maxObjectRunes   = 256
	maxRelationRunes = 50
)

// ErrUnknownName is wrapped in WhoCan's error if the model lacks the pair's type or relation, or if
// OpenFGA does not accept such a name. A check of the same pair is simply denied.
var ErrUnknownName = errors.New("unknown name")

// A denial is an error that a check reports as an ordinary "no", and not as a failure.
type denial string

func (d denial) Error() string      { return string(d) }
func (denial) Is(target error) bool { return target == ErrUnknownName }

// A target is what a pair maps to.
type target struct {
	Relation string `json:"relation"`
	Object   string `json:"object"`
}

// userOf returns the caller as TYPE:ID. It refuses a wildcard or a set of users, because OpenFGA would
// answer for the whole set.
func (b *Backend) userOf(q umaauthz.Query) (user string, err error) {
	id := q.Subject
	if b.cfg.UserID != nil {
		if id, err = b.cfg.UserID(q); err != nil {
			return "", fmt.Errorf("mapping the caller: %w", err)
		}
	}
	user = b.cfg.UserType + ":" + id
	switch {
	case id == "":
		return "", denial("the caller has no subject, so OpenFGA was not asked; the token needs a sub claim")
	case !isSingle(user) || len(user) > maxUserBytes:
		return "", denial(`the caller's subject is "*", too long, or holds ":", "#" or white space, so OpenFGA was not asked; openfga.Config.UserID can map it`)
	}
	return user, nil
}

func (b *Backend) targetOf(q umaauthz.Query) (t target, err error) {
	if b.cfg.Object != nil {
		if t.Object, t.Relation, err = b.cfg.Object(q); err != nil {
			return t, fmt.Errorf("mapping the resource: %w", err)
		}
	} else {
		kind, id, err := names.TypeAndID(q.Resource)
		if err != nil {
			return t, denial(err.Error())
		}
		t = target{Object: kind + ":" + id, Relation: q.Scope}
	}
	switch {
	case !isSingle(t.Object) || utf8.RuneCountInString(t.Object) > maxObjectRunes:
		return t, denial(`the resource is not one OpenFGA object: TYPE:ID has 256 characters at most, no second ":", no "#" or white space, and an id other than "*"`)
	case !isWord(t.Relation, ":#@") || utf8.RuneCountInString(t.Relation) > maxRelationRunes:
		return t, denial(`the scope is not a valid OpenFGA relation, which has 50 characters at most, and no ":", "#", "@" or white space`)
	}
	return t, nil
}

// pairOf undoes the default mapping.
func pairOf(object, relation string) umaauthz.Pair {
	kind, id, _ := strings.Cut(object, ":")
	return umaauthz.Pair{Resource: names.ResourceOf(kind, id), Scope: relation}
}

// isSingle reports whether name is one TYPE:ID.
func isSingle(name string) bool {
	kind, id, _ := strings.Cut(name, ":")
	return isWord(kind, "#@") && isWord(id, ":#") && id != "*"
}

// isWord reports whether text is not empty, and has no space, control character or forbidden
// character. It must be UTF-8 too, because JSON would turn different invalid bytes into the same name.
func isWord(text, forbidden string) bool {
	return text != "" && utf8.ValidString(text) && !strings.ContainsAny(text, forbidden) &&
		!strings.ContainsFunc(text, func(r rune) bool { return r == ' ' || unicode.IsControl(r) })
}

// explain returns a denial if err says that the model lacks the target's type or relation, and
// otherwise returns err. It has to read the message, because a missing user type and a failed
// condition have the same codes and must stay errors.
func (t target) explain(err error) error {
	var refused *refusal
	if !errors.As(err, &refused) || refused.code != "validation_error" && refused.code != "type_not_found" && refused.code != "relation_not_found" {
		return err
	}
	switch kind, _, _ := strings.Cut(t.Object, ":"); {
	case strings.HasSuffix(refused.message, "type '"+kind+"' not found"):
		return denial(fmt.Sprintf("the OpenFGA model lacks the type %q", kind))
	case strings.HasSuffix(refused.message, "relation '"+kind+"#"+t.Relation+"' not found"):
		return denial(fmt.Sprintf("the OpenFGA model lacks the relation %q on the type %q", t.Relation, kind))
	}
	return err
}
