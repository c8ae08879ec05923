package filerealm

import (
	"cmp"
	"slices"

	"github.com/umaauthz/rbac/internal/realm/eval"
	"github.com/umaauthz/rbac/internal/realm/export"
	"github.com/umaauthz/rbac/internal/realm/rules"
	"github.com/umaauthz/rbac/internal/standin"
)

// A server is one resource server. The stand-in finds resources and keeps tickets itself, so in its
// model the server owns them all. What a user's ownership changes is added in judge.go.
type server struct {
	model     *eval.Model
	catalog   standin.Catalog
	resources map[string]*eval.Resource // the model's, by their id in the catalog
}

func newServer(asWritten *eval.Model) (s server, err error) {
	s = server{model: asWritten, catalog: standin.Catalog{Scopes: asWritten.Scopes}, resources: map[string]*eval.Resource{}}
	settings := *cmp.Or(asWritten.Server.AuthorizationSettings, &export.Settings{})
	s.catalog.Unlisted = !settings.AllowRemoteResourceManagement.Or(true)
	settings.Resources = slices.Clone(settings.Resources)
	written, inModel := disown(asWritten, settings.Resources)
	if slices.ContainsFunc(asWritten.Resources, func(r *eval.Resource) bool { return r.Owner != "" }) {
		id := asWritten.Server.ClientID
		if s.model, err = eval.Compile(rules.With(asWritten.File, id, &settings), eval.Options{Client: id}); err != nil {
			return s, err
		}
	}
	byName := map[string]*eval.Resource{}
	for _, r := range s.model.Resources {
		byName[r.Name] = r
	}
	for _, r := range asWritten.Resources {
		key := ownedName{r.Owner, r.Name}
		def := written[key]
		id := cmp.Or(def.ID, standin.ResourceID(key.String()))
		if len(def.URIs) == 0 && def.URI != "" {
			def.URIs = []string{def.URI}
		}
		s.catalog.Resources = append(s.catalog.Resources, standin.Resource{
			ID: id, Name: r.Name, Scopes: r.Scopes, Owner: key.owner, Managed: r.OwnerManaged,
			Type: r.Type, DisplayName: def.DisplayName, URIs: def.URIs, Attributes: def.Attributes,
		})
		s.resources[id] = byName[inModel[key]]
	}
	return s, nil
}

// An ownedName tells resources apart, since two owners may use one name.
type ownedName struct{ owner, name string }

// String is a name that no check can hold, if a user is the owner.
func (n ownedName) String() string {
	if n.owner == "" {
		return n.name
	}
	return n.name + "#" + n.owner
}

// disown gives all the resources to the server, and returns the definition and the new name of each. A name
// stays with the resource that a permission means by it: the server's, or else the first.
func disown(m *eval.Model, defs []export.Resource) (written map[ownedName]export.Resource, newNames map[ownedName]string) {
	keys, keeper := make([]ownedName, len(defs)), map[string]string{}
	for i, def := range defs {
		keys[i] = ownedName{m.OwnerOf(def.Owner), def.Name}
		if _, taken := keeper[def.Name]; !taken || keys[i].owner == "" {
			keeper[def.Name] = keys[i].owner
		}
	}
	written, newNames = map[ownedName]export.Resource{}, map[ownedName]string{}
	for i, key := range keys {
		if defs[i].Owner = (export.Ref{}); keeper[key.name] != key.owner {
			defs[i].Name = key.String()
		}
		written[key], newNames[key] = defs[i], defs[i].Name
	}
	return written, newNames
}
