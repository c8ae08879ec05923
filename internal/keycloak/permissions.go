package keycloak

import (
	"context"
	"net/http"

	strictjson "github.com/go-jose/go-jose/v4/json"
)

// A Grant is one resource in a reply of response_mode=permissions, with the scopes granted on it.
type Grant struct {
	ID     string   `json:"rsid"`
	Name   string   `json:"rsname"`
	Scopes []string `json:"scopes"`
}

// Permissions lists everything that a token may do. Holding nothing is Denied.
func (c *Client) Permissions(ctx context.Context, who Caller) ([]Grant, Verdict, error) {
	list, err := c.grants(ctx, who)
	return list.grants, list.verdict, err
}

// A grantList is a reply in permissions mode. Its verdict is Allowed when there are grants to read.
type grantList struct {
	grants      []Grant
	verdict     Verdict
	status      int
	description string   // of a refusal
	decision    *Verdict // if the reply is a bare decision in place of a list, which is an error too
	threw       bool     // see batch.grants
}

func (c *Client) grants(ctx context.Context, who Caller, permissions ...string) (grantList, error) {
	reply, err := c.ask(ctx, who, "permissions", maxListReply, permissions...)
	if err != nil {
		return grantList{}, err
	}
	var grants []Grant
	if reply.Status == http.StatusOK && strictjson.Unmarshal(reply.Body, &grants) == nil && grants != nil {
		return grantList{grants: grants, verdict: Allowed, status: reply.Status}, nil
	}
	list := grantList{status: reply.Status}
	list.verdict, err = readRefusal(reply)
	list.description, _ = readObject(reply.Body)["error_description"].(string)
	if decision, undecided := ReadDecision(reply); err != nil && undecided == nil {
		list.decision = &decision
	}
	return list, err
}
