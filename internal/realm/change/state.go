package change

import (
	"cmp"
	"fmt"
	"maps"
	"slices"

	"github.com/umaauthz/rbac/internal/realm/eval"
	"github.com/umaauthz/rbac/internal/realm/export"
)

// A key identifies a thing. Permissions share their names with policies, so both have the kind Policy.
type key struct {
	kind        Kind
	name, owner string
}

func keyOf(thing any) key {
	switch t := thing.(type) {
	case *export.Ref:
		return key{kind: Scope, name: t.Name}
	case *export.Resource:
		return key{Resource, t.Name, t.Owner.Name}
	case *export.Policy:
		return key{kind: Policy, name: t.Name}
	}
	return key{kind: Server}
}

// link returns the key by which other things refer to this one. They do not name a resource's owner.
func (k key) link() key { return key{kind: k.kind, name: k.name} }

func (k key) compare(other key) int {
	kinds := []Kind{Server, Scope, Resource, Policy}
	return cmp.Or(slices.Index(kinds, k.kind)-slices.Index(kinds, other.kind), cmp.Compare(k.name, other.name), cmp.Compare(k.owner, other.owner))
}

func sortedKeys[V any](sets ...map[key]V) (keys []key) {
	for _, set := range sets {
		keys = slices.AppendSeq(keys, maps.Keys(set))
	}
	slices.SortFunc(keys, key.compare)
	return slices.Compact(keys)
}

// linksOf lists the things that must exist for this one to exist.
func linksOf(thing any) (links []key) {
	switch t := thing.(type) {
	case *export.Resource:
		for _, scope := range t.Scopes {
			links = append(links, key{kind: Scope, name: scope.Name})
		}
	case *export.Policy:
		for i, names := range [][]string{t.Scopes, t.Resources, t.Policies} {
			for _, name := range names {
				links = append(links, key{kind: [...]Kind{Scope, Resource, Policy}[i], name: name})
			}
		}
	}
	return links
}

// isWide reports whether a permission can apply to resources that it does not name.
func isWide(p *export.Policy) bool {
	_, typed := p.Config[export.ResourceTypeKey]
	return typed || coversAll(p)
}

// coversAll reports whether a permission applies to every resource that has one of its scopes.
func coversAll(p *export.Policy) bool {
	_, typed := p.Config[export.ResourceTypeKey]
	return !typed && p.Type == eval.TypeScope && len(p.Resources) == 0
}

func hasScope(r *export.Resource, name string) bool {
	return slices.ContainsFunc(r.Scopes, func(scope export.Ref) bool { return scope.Name == name })
}

type keySet = map[key]bool

// A state is a resource server's rules at one moment, indexed so that a step is cheap.
type state struct {
	things    map[key]any
	named     map[key]keySet // the things that a link may mean
	linkedBy  map[key]keySet // by link
	wide      keySet         // permissions
	resources keySet
	owned     keySet // the resources that a user owns
}

func newState(s *export.Settings) *state {
	st := &state{things: map[key]any{}, named: map[key]keySet{}, linkedBy: map[key]keySet{}, wide: keySet{}, resources: keySet{}, owned: keySet{}}
	server := *s
	server.Scopes, server.Resources, server.Policies = nil, nil, nil
	st.put(&server)
	for i := range s.Scopes {
		st.put(&s.Scopes[i])
	}
	for i := range s.Resources {
		st.put(&s.Resources[i])
	}
	for i := range s.Policies {
		st.put(&s.Policies[i])
	}
	return st
}

func (s *state) put(thing any) { s.set(keyOf(thing), thing) }

// set replaces a thing or, with nil, removes it.
func (s *state) set(k key, thing any) {
	s.index(k, false)
	if s.things[k] = thing; thing == nil {
		delete(s.things, k)
	}
	s.index(k, true)
}

func (s *state) index(k key, present bool) {
	thing := s.things[k]
	if thing == nil {
		return
	}
	mark := func(set keySet) keySet {
		if set == nil {
			set = keySet{}
		}
		if set[k] = true; !present {
			delete(set, k)
		}
		return set
	}
	s.named[k.link()] = mark(s.named[k.link()])
	for _, link := range linksOf(thing) {
		s.linkedBy[link] = mark(s.linkedBy[link])
	}
	if p, ok := thing.(*export.Policy); ok && isWide(p) {
		mark(s.wide)
	}
	if k.kind == Resource {
		mark(s.resources)
	}
	if k.owner != "" {
		mark(s.owned)
	}
}

func (s *state) has(link key) bool { return len(s.named[link]) > 0 }

// isMeant reports whether a link to the resource's name means this one. The server's own comes first.
func (s *state) isMeant(k key) bool { return k.owner == "" || s.things[k.link()] == nil }

func (s *state) server() *export.Settings { return s.things[key{kind: Server}].(*export.Settings) }

// policy and resource return nil if there is no such thing.
func (s *state) policy(k key) *export.Policy {
	p, _ := s.things[k].(*export.Policy)
	return p
}

func (s *state) resource(k key) *export.Resource {
	r, _ := s.things[k].(*export.Resource)
	return r
}

func (s *state) settings() *export.Settings {
	all := *s.server()
	for _, k := range sortedKeys(s.things) {
		switch t := s.things[k].(type) {
		case *export.Ref:
			all.Scopes = append(all.Scopes, *t)
		case *export.Resource:
			all.Resources = append(all.Resources, *t)
		case *export.Policy:
			all.Policies = append(all.Policies, *t)
		}
	}
	return &all
}

func (s *state) checkLinks() error {
	for _, k := range sortedKeys(s.things) {
		for _, link := range linksOf(s.things[k]) {
			if !s.has(link) {
				return fmt.Errorf("%s names the %s %s, which does not exist", eval.Quote(k.name), link.kind, eval.Quote(link.name))
			}
		}
	}
	return nil
}
