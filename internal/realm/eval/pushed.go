package eval

import "strings"

// Pushing returns the subject as it is in one request, which pushes exactly these claims. They may be
// nil. For any other Subject the request is not known, so a policy that reads an attribute votes Unknown.
func (s *Subject) Pushing(claims map[string][]string) *Subject {
	asking := *s
	asking.pushed = &Subject{Claims: make(map[string]any, len(claims))}
	for name, texts := range claims {
		values := make([]any, len(texts))
		for i, text := range texts {
			values[i] = text
		}
		asking.pushed.Claims[name] = values
	}
	return &asking
}

// doubt is p.Doubt, unless that is only about attributes and the request's are known.
func (e *Evaluation) doubt(p *Policy) string {
	if p.ReadsAttribute && e.subject.pushed != nil {
		return ""
	}
	return p.Doubt
}

// source returns the Subject whose claims a regex policy reads, or why the claim at path is not known.
func (e *Evaluation) source(p *Policy, path []string) (s *Subject, doubt string) {
	switch {
	case !p.ReadsAttribute:
		return e.subject, e.subject.doubtAbout(path...)
	case strings.HasPrefix(path[0], "kc."):
		return nil, p.Describe() + " reads " + Quote(path[0]) + ", which Keycloak sets itself"
	}
	return e.subject.pushed, e.doubt(p)
}

// Attribute names the pushed attribute that the policy reads. Keycloak takes a dot for a path into JSON.
func (p *Policy) Attribute() string {
	if !p.ReadsAttribute {
		return ""
	}
	path, _ := claimPath(p.Claim)
	return path[0]
}
