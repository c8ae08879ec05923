package authzen

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"

	"github.com/umaauthz/rbac/internal/base/httpx"
	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/umaauthz"
)

// No error here quotes a reply, because the server may have put claims in it.

const (
	server   = "the AuthZEN server"
	maxReply = 8 << 20

	evaluationPath  = "/access/v1/evaluation"
	evaluationsPath = "/access/v1/evaluations"
)

// Probe implements umaauthz.Prober. It sends a HEAD request to the evaluation endpoint, which passes
// through the same proxies as a check but evaluates no policy. A refusal shows that the server is up.
func (b *Backend) Probe(ctx context.Context) error {
	status, _, err := b.remote.Send(ctx, http.MethodHead, b.base.String()+evaluationPath, nil)
	if failing(status) {
		return outage(status)
	}
	return err
}

// call posts body, or gets the address if body is nil, and returns the reply's JSON object.
func (b *Backend) call(ctx context.Context, address string, body any) (fields map[string]any, err error) {
	method, encoded := http.MethodGet, []byte(nil)
	if body != nil {
		method = http.MethodPost
		if encoded, err = json.Marshal(body); err != nil {
			return nil, fmt.Errorf("the question does not encode as JSON: %w", err)
		}
	}
	status, reply, err := b.remote.Send(ctx, method, address, encoded)
	switch {
	case status != 0 && status != http.StatusOK:
		return nil, b.statusError(ctx, status)
	case err != nil:
		return nil, err
	}
	if fields = httpx.Object(reply); fields == nil {
		return nil, badReply("is not a JSON object, repeats a key or nests too deeply")
	}
	return fields, nil
}

func badReply(fault string) error {
	return fmt.Errorf("%s's reply %s; check %s", server, fault, settings.AuthZENURL)
}

// A refusal is a status other than 200 that is no outage.
type refusal struct {
	status int
	advice string
}

func (r *refusal) Error() string {
	return fmt.Sprintf("%s answered with status %d; %s", server, r.status, r.advice)
}

func (b *Backend) statusError(ctx context.Context, status int) error {
	switch {
	case status == http.StatusInternalServerError && !b.down(ctx):
		return &refusal{status, "it is up but failed on this question, so see its log"}
	case status == http.StatusBadRequest:
		return &refusal{status, "it may not know the type or action, or its policy may be broken, so see its log"}
	case failing(status):
		return outage(status)
	}
	return &refusal{status, b.remote.Advice(status)}
}

// down probes the server to learn whether it is failing as a whole. A caller must not be able to open the
// fallback with a question that makes one policy fail.
func (b *Backend) down(ctx context.Context) bool {
	return errors.Is(b.Probe(ctx), umaauthz.ErrOutage) && ctx.Err() == nil
}

// failing leaves out 501, with which a healthy server refuses a method or an endpoint that it lacks.
func failing(status int) bool { return status >= 500 && status != http.StatusNotImplemented }

func outage(status int) error { return httpx.Outage("%s answered with status %d", server, status) }
