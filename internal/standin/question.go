package standin

import (
	"net/url"
	"slices"
	"strings"
	"unicode/utf16"
)

// These bound all values of one form field together, in UTF-16 units.
const (
	maxParameterLength = 4000
	maxTokenLength     = 20_000
)

// asKeycloakReads returns the form as Keycloak 26.7.3 sees it: without control characters, and
// without any field that is too long. A request that loses its permission field this way asks
// whether the caller holds anything at all. A token that is too long fails the request instead.
func asKeycloakReads(form url.Values) (url.Values, *answer) {
	read := url.Values{}
	for name, values := range form {
		length := 0
		for _, value := range values {
			value = strings.Map(dropControl, value)
			length += len(utf16.Encode([]rune(value)))
			read.Add(name, value)
		}
		switch isToken := name == "subject_token" || name == "claim_token"; {
		case isToken && length > maxTokenLength:
			return nil, badRequest("invalid_request", "The size of OIDC parameter '"+name+"' is longer than allowed.")
		case !isToken && length > maxParameterLength:
			read.Del(name)
		}
	}
	return read, nil
}

func dropControl(r rune) rune {
	if r < ' ' || r == 0x7f {
		return -1
	}
	return r
}

// question is what the permission fields ask of one resource. An empty
// resource means any that has the scopes; no scopes means all of the resource's.
type question struct {
	resource string
	scopes   []string
}

// parseQuestions merges the fields by resource. It fails on a field of nothing
// but "#", as Keycloak does.
func parseQuestions(fields []string) (questions []question, ok bool) {
	for _, field := range fields {
		parts := javaSplit(field, "#")
		if len(parts) == 0 {
			return nil, false
		}
		q := question{resource: parts[0]}
		if strings.Trim(q.resource, " ") == "" {
			q.resource = ""
		}
		if len(parts) > 1 {
			q.scopes = javaSplit(parts[1], ",")
		}
		i := slices.IndexFunc(questions, func(old question) bool { return old.resource == q.resource })
		if i < 0 || q.resource == "" {
			i, questions = len(questions), append(questions, question{resource: q.resource})
		}
		questions[i].scopes = union(questions[i].scopes, q.scopes)
	}
	return questions, true
}

// javaSplit is Java's String.split, which drops empty parts at the end. That
// is why "rag#" and "rag#," mean "rag".
func javaSplit(s, separator string) []string {
	parts := strings.Split(s, separator)
	for s != "" && len(parts) > 0 && parts[len(parts)-1] == "" {
		parts = parts[:len(parts)-1]
	}
	return parts
}

// resolve returns the resources to decide on, each with the scopes asked of it,
// and those that a ticket grants without any policy being asked.
// An unknown scope fails the request wherever it stands. An unknown resource
// does so only when nothing has resolved before it, and never for the resource
// server's own service account.
func (c Catalog) resolve(questions []question, who asker) (asked, byTicket []Resource, refused *answer) {
	if len(questions) == 0 {
		return slices.DeleteFunc(slices.Clone(c.Resources), func(r Resource) bool { return !who.finds(r) }), who.shared, nil
	}
	found := false // An id is found even with a scope that its resource lacks.
	for _, q := range questions {
		if len(q.scopes) > 0 && len(intersection(q.scopes, c.Scopes)) == 0 {
			return nil, nil, badRequest("invalid_scope", "One of the given scopes ["+strings.Join(q.scopes, ", ")+"] is invalid")
		}
		for _, r := range c.Resources {
			if shared, ok := who.ticket(q, r); ok {
				byTicket = merge(byTicket, shared)
			} else if r, matches := q.narrow(r); matches && (who.finds(r) || q.resource == r.ID) {
				asked = merge(asked, r)
			}
		}
		if found = found || len(asked)+len(byTicket) > 0 || indexOf(c.Resources, q.resource) >= 0; !found && q.resource != "" && !who.isServer {
			return nil, nil, badRequest("invalid_resource", "Resource with id ["+q.resource+"] does not exist.")
		}
	}
	return asked, byTicket, nil
}

// narrow cuts r down to what q asks of it.
func (q question) narrow(r Resource) (Resource, bool) {
	named := q.resource != "" && (q.resource == r.Name || q.resource == r.ID)
	if len(q.scopes) == 0 {
		return r, named
	}
	if !named && q.resource != "" {
		return r, false
	}
	r.Scopes = intersection(r.Scopes, q.scopes)
	return r, len(r.Scopes) > 0
}

func indexOf(resources []Resource, id string) int {
	return slices.IndexFunc(resources, func(r Resource) bool { return r.ID == id })
}

func merge(asked []Resource, r Resource) []Resource {
	i := indexOf(asked, r.ID)
	if i < 0 {
		return append(asked, r)
	}
	asked[i].Scopes = union(asked[i].Scopes, r.Scopes)
	return asked
}

// union and intersection do not change their arguments, which may belong to the Realm.
func union(a, b []string) []string {
	return slices.Compact(slices.Sorted(slices.Values(slices.Concat(a, b))))
}

func intersection(a, b []string) []string {
	return slices.DeleteFunc(slices.Clone(a), func(s string) bool { return !slices.Contains(b, s) })
}
