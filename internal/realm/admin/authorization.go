package admin

import (
	"cmp"
	"context"
	"encoding/json"
	"net/url"
	"slices"

	"github.com/umaauthz/rbac/internal/realm/eval"
	"github.com/umaauthz/rbac/internal/realm/export"
)

// readAuthorization reads the authorization settings one list at a time, because exporting them all
// at once needs a manage role.
func (r *reader) readAuthorization(ctx context.Context) (err error) {
	servers := eval.ResourceServers(&r.realm)
	for i := range r.realm.Clients {
		client := &r.realm.Clients[i]
		if slices.Contains(servers, client.ClientID) && (r.opts.Client == "" || r.opts.Client == client.ClientID) {
			path := clientPath(client.ID) + "/authz/resource-server"
			if client.AuthorizationSettings, err = r.readSettings(ctx, path); err != nil {
				return err
			}
			if client.Sharing, err = r.readSharing(ctx, path, client); err != nil {
				return err
			}
		}
	}
	return nil
}

func (r *reader) readSettings(ctx context.Context, path string) (*export.Settings, error) {
	s := &export.Settings{}
	err := r.get(ctx, viewAuthorization, path, s)
	if err != nil {
		return nil, err
	}
	s.ClientID = "" // the reply has the internal id here
	if s.Scopes, err = list(ctx, r.api, viewAuthorization, path+"/scope", func(s export.Ref) string { return s.ID }); err != nil {
		return nil, err
	}
	if s.Resources, err = list(ctx, r.api, viewAuthorization, path+"/resource", func(r export.Resource) string { return r.ID }); err != nil {
		return nil, err
	}
	// The policies include the permissions, and fields=* adds their resources and scopes.
	if s.Policies, err = list(ctx, r.api, viewAuthorization, path+"/policy?fields=*", func(p export.Policy) string { return p.ID }); err != nil {
		return nil, err
	}
	return s, each(ctx, s.Policies, func(ctx context.Context, p *export.Policy) error {
		return r.readLinks(ctx, path+"/policy/"+url.PathEscape(p.ID), p)
	})
}

// readLinks fills in what the list of policies left out. These lists have no pages.
func (r *reader) readLinks(ctx context.Context, path string, p *export.Policy) error {
	if !p.IsPermission() && p.Type != eval.TypeUserManaged && p.Type != eval.TypeAggregate {
		return nil
	}
	for name, ids := range map[string]*[]string{"/associatedPolicies": &p.Policies, "/resources": &p.Resources, "/scopes": &p.Scopes} {
		if *ids != nil {
			continue
		}
		var links []struct {
			ID         string
			ResourceID string `json:"_id"`
		}
		if err := r.get(ctx, viewAuthorization, path+name, &links); err != nil {
			return err
		}
		*ids = []string{}
		for _, link := range links {
			*ids = append(*ids, link.ID+link.ResourceID)
		}
	}
	return nil
}

func (r *reader) policies(kind string) (found []export.Policy) {
	for _, client := range r.realm.Clients {
		if client.AuthorizationSettings == nil {
			continue
		}
		all := slices.Clone(client.AuthorizationSettings.Policies)
		for _, shared := range cmp.Or(client.Sharing, &export.Sharing{}).Resources {
			for _, permission := range shared.Permissions {
				all = append(all, permission.Parts...)
			}
		}
		for _, p := range all {
			if p.Type == kind {
				found = append(found, p)
			}
		}
	}
	return found
}

// namedUsers lists the ids in user policies.
func (r *reader) namedUsers() (all []string) {
	for _, p := range r.policies(eval.TypeUser) {
		var ids []string
		_ = json.Unmarshal([]byte(p.Config["users"]), &ids) // the evaluator reports a broken list
		all = append(all, ids...)
	}
	slices.Sort(all)
	return slices.Compact(all)
}
