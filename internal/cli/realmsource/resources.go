package realmsource

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/spf13/cobra"

	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/internal/cli/app"
	"github.com/umaauthz/rbac/internal/guard/uris"
	"github.com/umaauthz/rbac/internal/keycloak/login"
	"github.com/umaauthz/rbac/internal/keycloak/protection"
	"github.com/umaauthz/rbac/internal/realm/export"
)

const (
	resourcesPerPage = 250
	maxResources     = 1_000_000
)

// ResourceFlags adds the flags that Resources reads.
func ResourceFlags(cmd *cobra.Command) *Source {
	s := &Source{cmd: cmd, vars: VarFlag(cmd), Lenient: true} // A fault in a policy changes no resource.
	app.OnceFlag(cmd, &s.client, "client", "the resource server's client `id`, where the realm has several")
	s.sourceFlags()
	return s
}

// Resources returns all the resources of the chosen resource server. Without a file or an admin, it asks
// the Protection API with the resource server's own secret.
func (s *Source) Resources(a *app.App) ([]uris.Resource, error) {
	byLogin, byToken := s.adminGiven(a)
	if !s.FromFile(a) && !byLogin && !byToken {
		return s.ownResources(s.cmd.Context(), a)
	}
	model, err := s.Load(a)
	if err != nil {
		return nil, err
	}
	type identity struct{ name, owner string }
	latest := map[identity]export.Resource{} // As in an import, the last definition counts.
	for _, def := range cmp.Or(model.Server.AuthorizationSettings, &export.Settings{}).Resources {
		if def.URI != "" && def.URIs != nil && !slices.Equal(def.URIs, []string{def.URI}) {
			return nil, fmt.Errorf(`the resource %.100q has both "uri" and "uris", and Keycloak keeps whichever comes last; remove one`, def.Name)
		}
		if def.URI != "" {
			def.URIs = []string{def.URI}
		}
		latest[identity{def.Name, model.OwnerOf(def.Owner)}] = def
	}
	resources := make([]uris.Resource, len(model.Resources))
	for i, r := range model.Resources {
		def := latest[identity{r.Name, r.Owner}]
		resources[i] = uris.Resource{ID: def.ID, Name: def.Name, URIs: def.URIs, Scopes: r.Scopes, UserOwned: r.Owner != ""}
	}
	return resources, nil
}

func (s *Source) ownResources(ctx context.Context, a *app.App) ([]uris.Resource, error) {
	env := settings.NewReader(a.Getenv)
	account := login.Account{
		ClientID: cmp.Or(s.client, env.Text(settings.ResourceServerID)),
		Secret:   env.Text(settings.ServiceClientSecret), SecretFile: env.Text(settings.ServiceSecretFile),
	}
	switch {
	case account.ClientID == "" || account.Secret == "" && account.SecretFile == "":
		return nil, app.UsageError(s.cmd, "no realm: give --realm-file; or, to read the running server, set %s and its secret in %s",
			settings.ResourceServerID, settings.ServiceClientSecret)
	case cmp.Or(env.Text(settings.ServiceClientID), account.ClientID) != account.ClientID:
		return nil, app.UsageError(s.cmd, "a client can list only its own resources, and %s is not the resource server; "+
			"unset it and give the resource server's secret, or log in as an admin", settings.ServiceClientID)
	}
	client, err := app.NewLoginClient(a.Getenv)
	if err != nil {
		return nil, err
	}
	defer client.Close()
	if err := account.Validate(); err != nil {
		return nil, err
	}
	defs, err := listResources(ctx, protection.New(client, account))
	if err != nil {
		return nil, app.NoAnswer.Errorf("cannot list the resources of %q: %s", account.ClientID, err.Error())
	}
	// An owner is listed by name, which a user may share with the client. Then no owner is certain.
	namesakes := map[string]bool{}
	for _, def := range defs {
		if def.Owner.Name == account.ClientID {
			namesakes[def.Owner.ID] = true
		}
	}
	if len(namesakes) > 1 {
		return nil, app.NoAnswer.Errorf("a user who owns resources has the name of the client %q; log in as an admin, who can tell them apart", account.ClientID)
	}
	resources := make([]uris.Resource, len(defs))
	for i, def := range defs {
		resources[i] = uris.Resource{ID: def.ID, Name: def.Name, URIs: def.URIs, Scopes: def.ScopeNames(), UserOwned: !namesakes[def.Owner.ID]}
	}
	return resources, nil
}

// listResources lets each page overlap the last by one resource. If that one has moved, another may have
// been skipped, and a wider row would serve its paths.
func listResources(ctx context.Context, api *protection.Client) (all []protection.Resource, err error) {
	for {
		first := max(0, len(all)-1)
		page, err := api.Resources(ctx, protection.Search{AnyOwner: true, First: first, Max: resourcesPerPage})
		switch {
		case err != nil:
			return nil, err
		case len(all) > 0 && (len(page) == 0 || page[0].ID != all[first].ID):
			return nil, errors.New("they changed while they were read; try again")
		case first+len(page) > maxResources:
			return nil, fmt.Errorf("there are over %d, which is the limit", maxResources)
		}
		if all = append(all[:first], page...); len(page) < resourcesPerPage {
			return all, nil
		}
	}
}
