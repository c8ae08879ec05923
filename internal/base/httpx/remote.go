package httpx

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"net/http"

	strictjson "github.com/go-jose/go-jose/v4/json"
)

// A Remote is a policy engine that takes JSON over HTTP.
type Remote struct {
	Client   *http.Client // from NewClient
	Token    string       // its own bearer token, if it has one
	MaxReply int64

	// These name the engine and its settings in errors.
	Name, URLSetting, TokenSetting string
}

// Send makes one request, with a JSON body unless that is nil. The status is 0 if no reply came. If only
// the reply's body fails, Send returns the status and what did arrive beside the error.
func (r *Remote) Send(ctx context.Context, method, url string, body []byte) (status int, reply []byte, err error) {
	request, err := http.NewRequestWithContext(ctx, method, url, bytes.NewReader(body))
	if err != nil {
		return 0, nil, errors.New(r.URLSetting + " is not a usable URL")
	}
	if body != nil {
		request.Header.Set("Content-Type", "application/json")
	}
	if r.Token != "" {
		request.Header.Set("Authorization", "Bearer "+r.Token)
	}
	response, err := r.Client.Do(request) //nolint:bodyclose // ReadBody closes it.
	if err == nil {
		status = response.StatusCode
		reply, err = ReadBody(response.Body, r.MaxReply)
	}
	switch {
	case err == nil:
		return status, reply, nil
	case errors.Is(ctx.Err(), context.Canceled):
		return status, reply, ctx.Err() // net/http reports the context's cause, which may be anything.
	}
	return status, reply, Explain(err, r.Name, r.URLSetting)
}

// Advice returns the next step after a refusal with this status.
func (r *Remote) Advice(status int) string {
	check := "check " + r.URLSetting
	switch {
	case status == http.StatusUnauthorized, status == http.StatusForbidden:
		return "check " + r.TokenSetting + " and the server's own access policy"
	case status == http.StatusTooManyRequests:
		return "it asks for fewer requests, so try again later"
	case status == http.StatusBadRequest, status == http.StatusRequestEntityTooLarge:
		return "the request may be over its size limit, or else " + check
	case status >= 300 && status < 400:
		return "redirects are not followed, so " + check
	}
	return check
}

// Object decodes a reply that is one JSON object and repeats no key, and returns nil for any other. It
// gives a map, because a struct's field "Allow" would also match "allow" and "ALLOW".
func Object(reply []byte) map[string]any {
	var fields map[string]any
	// The strict reader refuses a repeated key, and json.Valid limits the nesting, so both are needed.
	if !json.Valid(reply) || strictjson.Unmarshal(reply, &fields) != nil {
		return nil
	}
	return fields
}
