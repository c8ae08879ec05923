package authzen

import (
	"strings"
	"unicode/utf8"

	"github.com/umaauthz/rbac/internal/check/names"
	"github.com/umaauthz/rbac/umaauthz"
)

// A question is the body of an evaluation or a search, or an item of a batch.
type question struct {
	Subject  entity `json:"subject,omitzero"`
	Resource entity `json:"resource"`
	Action   action `json:"action"`
}

type entity struct {
	Type       string         `json:"type"`
	ID         string         `json:"id,omitempty"` // A search has none for the resource.
	Properties map[string]any `json:"properties,omitempty"`
}

type action struct {
	Name string `json:"name"`
}

func subjectOf(q umaauthz.Query) entity {
	return entity{Type: "user", ID: q.Subject, Properties: q.Claims}
}

// callerFlaw says why nothing may be asked for this caller and these attributes, or returns "".
func callerFlaw(q umaauthz.Query) string {
	switch {
	case q.Subject == "":
		return "the caller has no subject, so " + server + " was not asked; the token needs a sub claim"
	case q.Subject == "*", strings.Contains(q.Subject, "#"): // OpenFGA would answer for the whole set.
		return `the caller's subject is "*" or holds "#", which an engine may read as a set of users`
	case !utf8.ValidString(q.Subject): // JSON would turn different invalid bytes into the same id.
		return "the caller's subject is not UTF-8"
	}
	for name := range q.Attributes {
		if strings.HasPrefix(name, "cerbos.") {
			return `an attribute's name starts with "cerbos.", which would choose the policy that Cerbos applies`
		}
	}
	return ""
}

// itemOf maps a pair to a question without a subject. If there is a flaw, the pair must be denied unasked.
func itemOf(pair umaauthz.Pair, attributes map[string]any) (item question, flaw string) {
	kind, id, err := names.TypeAndID(pair.Resource)
	switch {
	case err != nil:
		return item, err.Error()
	case kind == "", id == "":
		return item, "the resource needs a type before its colon, and an id after it"
	}
	return question{Resource: entity{Type: kind, ID: id, Properties: attributes}, Action: action{pair.Scope}}, ""
}
