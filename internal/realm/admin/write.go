package admin

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"

	"github.com/Nerzal/gocloak/v13"
	"github.com/go-resty/resty/v2"

	"github.com/umaauthz/rbac/internal/base/safetext"
	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/internal/keycloak"
	"github.com/umaauthz/rbac/internal/realm/change"
	"github.com/umaauthz/rbac/internal/realm/eval"
	"github.com/umaauthz/rbac/internal/realm/export"
)

// ManageRole is the role that a Writer needs, beside Roles.
const ManageRole = "manage-authorization"

// ErrRefused means that Keycloak found fault with a write, and did not make it.
var ErrRefused = errors.New("Keycloak refused it")

// A Writer changes one resource server's rules. It is not safe for concurrent use.
type Writer struct {
	api     *api
	gocloak *gocloak.GoCloak
	// realm and client are escaped, because gocloak puts them into a path as they are.
	realm, client string
	server        gocloak.ResourceServerRepresentation // its own settings, which an import would reset
	ids           *ids
}

// NewWriter takes the realm as Read returned it, and the client id of the resource server.
func NewWriter(opts Options, realm *export.Realm, client string) (*Writer, error) {
	opts.Realm = cmp.Or(opts.Realm, keycloak.DefaultRealm)
	api, err := newAPI(opts)
	if err != nil {
		return nil, err
	}
	i := slices.IndexFunc(realm.Clients, func(c export.Client) bool { return c.ClientID == client && c.AuthorizationSettings != nil })
	if i < 0 {
		return nil, fmt.Errorf("the realm has no resource server %s", eval.Quote(client))
	}
	server := &realm.Clients[i]
	transport := resty.NewWithClient(api.http).SetDisableWarn(true).SetResponseBodyLimit(maxReply).OnAfterResponse(refuseRedirect)
	if opts.Host != "" {
		transport.SetHeader("Host", opts.Host)
	}
	w := &Writer{
		api: api, gocloak: gocloak.NewClient(opts.URL), realm: url.PathEscape(opts.Realm), client: url.PathEscape(server.ID),
		server: serverBody(server.AuthorizationSettings), ids: newIDs(realm, server),
	}
	w.gocloak.SetRestyClient(transport)
	return w, nil
}

// refuseRedirect exists because gocloak takes any status below 400 for success.
func refuseRedirect(_ *resty.Client, reply *resty.Response) error {
	if !reply.IsSuccess() && !reply.IsError() {
		return fmt.Errorf("the server redirects: set %s to its final address", settings.KeycloakURL)
	}
	return nil
}

// Close ends the Writer's idle connections.
func (w *Writer) Close() { w.api.http.CloseIdleConnections() }

// Do makes one write, which Keycloak takes whole or not at all. After an error that is not
// Keycloak's own answer, such as a time-out, it may have been made.
func (w *Writer) Do(ctx context.Context, write change.Write) error {
	return w.api.tokens.Use(ctx, func(token string) (refused bool, err error) {
		if err = w.send(ctx, token, write); err == nil {
			return false, nil
		}
		return statusOf(err) == http.StatusUnauthorized, cmp.Or(ctx.Err(), explainWrite(err, token))
	})
}

// explainWrite words the failure of a write, and leaves the token out.
func explainWrite(err error, token string) error {
	const longest = 300
	said := safetext.Excerpt(err.Error(), longest, token)
	switch status := statusOf(err); {
	case status == http.StatusForbidden:
		return &RoleError{Missing: []string{ManageRole}}
	case status == http.StatusUnauthorized:
		return errTokenRefused
	case status >= http.StatusInternalServerError:
		return fmt.Errorf("Keycloak failed (%s): its log says why", said)
	case status >= http.StatusBadRequest:
		return fmt.Errorf("%w (%s)", ErrRefused, said)
	}
	return errors.New(said)
}

func statusOf(err error) int {
	if refusal, ok := errors.AsType[*gocloak.APIError](err); ok {
		return refusal.Code
	}
	return 0
}

func (w *Writer) send(ctx context.Context, token string, write change.Write) error {
	if len(write) > 1 {
		return w.together(ctx, token, write)
	}
	step := write[0]
	if step.Action == change.Remove {
		return w.remove(ctx, token, step)
	}
	switch after := step.After.(type) {
	case *export.Ref:
		return w.putScope(ctx, token, step.Action, after)
	case *export.Resource:
		return w.putResource(ctx, token, step.Action, after)
	case *export.Policy:
		return w.putPolicy(ctx, token, step, after)
	case *export.Settings:
		body := serverBody(after)
		if err := w.request(ctx, token, http.MethodPut, "", body, nil); err != nil {
			return err
		}
		w.server = body
	}
	return nil
}

func (w *Writer) remove(ctx context.Context, token string, step change.Step) (err error) {
	switch before := step.Before.(type) {
	case *export.Ref:
		err = w.gocloak.DeleteScope(ctx, token, w.realm, w.client, url.PathEscape(w.ids.scopes[before.Name]))
	case *export.Resource:
		err = w.gocloak.DeleteResource(ctx, token, w.realm, w.client, url.PathEscape(w.ids.resources[ownedName(before)]))
	case *export.Policy:
		err = w.gocloak.DeletePolicy(ctx, token, w.realm, w.client, url.PathEscape(w.ids.policies[before.Name]))
	}
	return err
}

// inPath escapes the id of an update. gocloak copies it into the path as it is, and Keycloak reads it
// only there.
func inPath(id string) *string { return new(url.PathEscape(id)) }

func (w *Writer) putScope(ctx context.Context, token string, action change.Action, scope *export.Ref) error {
	body := gocloak.ScopeRepresentation{Name: &scope.Name, DisplayName: optional(scope.DisplayName), IconURI: optional(scope.IconURI)}
	if action == change.Update {
		body.ID = inPath(w.ids.scopes[scope.Name])
		return w.gocloak.UpdateScope(ctx, token, w.realm, w.client, body)
	}
	made, err := w.gocloak.CreateScope(ctx, token, w.realm, w.client, body)
	if err == nil {
		w.ids.scopes[scope.Name] = gocloak.PString(made.ID)
	}
	return err
}

func (w *Writer) putResource(ctx context.Context, token string, action change.Action, resource *export.Resource) error {
	body := w.ids.resourceBody(action, resource)
	if action == change.Update {
		body.ID = inPath(*body.ID)
		return w.gocloak.UpdateResource(ctx, token, w.realm, w.client, body)
	}
	_, err := w.gocloak.CreateResource(ctx, token, w.realm, w.client, body)
	return err
}

func (w *Writer) putPolicy(ctx context.Context, token string, step change.Step, policy *export.Policy) error {
	body, err := w.ids.policyBody(step, policy)
	if err != nil {
		return err
	}
	permission, typed := permissionBody(body)
	// gocloak's policies lack fields, such as fetchRoles, and whole types, such as regex. So they go
	// in the form of an export, which holds any type.
	var made struct{ ID *string }
	switch {
	case typed && step.Action == change.Update:
		permission.ID = inPath(*body.ID)
		err = w.gocloak.UpdatePermission(ctx, token, w.realm, w.client, permission)
	case typed:
		var reply *gocloak.PermissionRepresentation
		if reply, err = w.gocloak.CreatePermission(ctx, token, w.realm, w.client, permission); err == nil {
			made.ID = reply.ID
		}
	case step.Action == change.Update:
		err = w.request(ctx, token, http.MethodPut, "/policy/"+url.PathEscape(*body.ID), body, nil)
	default:
		err = w.request(ctx, token, http.MethodPost, "/policy", body, &made)
	}
	if err == nil {
		w.ids.policies[policy.Name] = gocloak.PString(cmp.Or(body.ID, made.ID))
	}
	return err
}

// together uses Keycloak's import, which is the only way to write several things in one transaction.
func (w *Writer) together(ctx context.Context, token string, write change.Write) error {
	var resources []gocloak.ResourceRepresentation
	var policies []gocloak.PolicyRepresentation
	for _, step := range write {
		if resource, ok := step.After.(*export.Resource); ok {
			resources = append(resources, w.ids.resourceBody(step.Action, resource))
		}
	}
	for _, step := range write {
		if policy, ok := step.After.(*export.Policy); ok {
			body, err := w.ids.policyBody(step, policy)
			if err != nil {
				return err
			}
			if body.ID == nil {
				body.ID = w.ids.newPolicy(policy.Name)
			}
			policies = append(policies, body)
		}
	}
	body := w.server
	body.Resources, body.Policies = new(append([]gocloak.ResourceRepresentation{}, resources...)), new(append([]gocloak.PolicyRepresentation{}, policies...))
	return w.request(ctx, token, http.MethodPost, "/import", body, nil)
}

// request is for what gocloak has no typed call for. The path is below the resource server's.
func (w *Writer) request(ctx context.Context, token, method, path string, body, result any) error {
	request := w.gocloak.GetRequestWithBearerAuth(ctx, token).SetBody(body)
	if result != nil {
		request.SetResult(result)
	}
	reply, err := request.Execute(method, w.api.base+"/clients/"+w.client+"/authz/resource-server"+path)
	if err != nil || reply.IsSuccess() {
		return err
	}
	refusal := &gocloak.APIError{Code: reply.StatusCode(), Message: reply.Status()}
	if said, ok := reply.Error().(*gocloak.HTTPErrorResponse); ok && said.NotEmpty() {
		refusal.Message += ": " + said.String()
	}
	return refusal
}
