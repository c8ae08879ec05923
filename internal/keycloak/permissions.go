package keycloak

import (
	"context"
	"net/http"
	"slices"

	strictjson "github.com/go-jose/go-jose/v4/json"
)

// A Grant is one resource in a reply of response_mode=permissions, with the scopes granted on it.
type Grant struct {
	ID     string   `json:"rsid"`
	Name   string   `json:"rsname"`
	Scopes []string `json:"scopes"`
}

// Permissions lists everything that a token may do. Holding nothing is Denied.
func (c *Client) Permissions(ctx context.Context, token, audience string) ([]Grant, Verdict, error) {
	list, err := c.grants(ctx, token, audience)
	return list.grants, list.verdict, err
}

// DecideExactly is Decide by the granted scopes. With permission tickets, decision mode says true
// for any scope of a resource on which one was shared.
func (c *Client) DecideExactly(ctx context.Context, token, audience, resource, scope string) (Verdict, error) {
	list, err := c.grants(ctx, token, audience, resource+"#"+scope)
	if list.verdict != Allowed {
		return list.verdict, err
	}
	for _, grant := range list.grants {
		if (grant.Name == resource || grant.ID == resource) && slices.Contains(grant.Scopes, scope) {
			return Allowed, nil
		}
	}
	return Denied, nil
}

// A grantList is a reply in permissions mode. Its verdict is Allowed when there are grants to read.
type grantList struct {
	grants      []Grant
	verdict     Verdict
	status      int
	description string // of a refusal
}

func (c *Client) grants(ctx context.Context, token, audience string, permissions ...string) (grantList, error) {
	reply, err := c.postToken(ctx, token, umaForm(audience, "permissions", permissions...), maxListReply)
	if err != nil {
		return grantList{}, err
	}
	var grants []Grant
	if reply.Status == http.StatusOK && strictjson.Unmarshal(reply.Body, &grants) == nil && grants != nil {
		return grantList{grants: grants, verdict: Allowed, status: reply.Status}, nil
	}
	verdict, err := readRefusal(reply)
	description, _ := readObject(reply.Body)["error_description"].(string)
	return grantList{verdict: verdict, status: reply.Status, description: description}, err
}
