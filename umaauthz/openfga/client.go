package openfga

// This package sends plain JSON instead of using OpenFGA's SDK. The SDK retries requests and reads
// replies of any size, and it would link OpenTelemetry into every program for a few small requests.

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"

	"github.com/umaauthz/rbac/internal/base/httpx"
	"github.com/umaauthz/rbac/internal/base/safetext"
	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/umaauthz"
)

const (
	maxReply   = 8 << 20
	maxMessage = 400 // bytes of the server's own words in an error
)

var errNotOpenFGA = errors.New("the reply does not look like OpenFGA's; check " + settings.OpenFGAURL)

// Probe implements umaauthz.Prober. It lists one store, which succeeds only if the server's database
// is up too.
func (b *Backend) Probe(ctx context.Context) error {
	_, err := b.send(ctx, "/stores?page_size=1", nil)
	var refused *refusal
	if errors.As(err, &refused) && refused.serverFault() {
		return httpx.Outage("%v", err)
	}
	return err
}

// call posts body, or gets the path if body is nil, and decodes the reply.
func (b *Backend) call(ctx context.Context, path string, body, reply any) error {
	data, err := b.send(ctx, path, body)
	var refused *refusal
	switch {
	case errors.As(err, &refused) && refused.serverFault() && b.down(ctx):
		return httpx.Outage("%v", err)
	case err != nil:
		return err
	case json.Unmarshal(data, reply) != nil:
		return errNotOpenFGA
	}
	return nil
}

// down probes the server to learn whether it is failing as a whole, or failed on only one question.
// OpenFGA answers 500 in both cases, and a caller must not be able to open the fallback by asking a
// costly question.
func (b *Backend) down(ctx context.Context) bool { return errors.Is(b.Probe(ctx), umaauthz.ErrOutage) }

func (b *Backend) send(ctx context.Context, path string, body any) (data []byte, err error) {
	method, encoded := http.MethodGet, []byte(nil)
	if body != nil {
		method = http.MethodPost
		if encoded, err = json.Marshal(body); err != nil {
			return nil, fmt.Errorf("the question does not encode as JSON: %w", err)
		}
	}
	status, data, err := b.remote.Send(ctx, method, b.cfg.URL+path, encoded)
	if status != 0 && status != http.StatusOK {
		var said struct{ Code, Message string }
		_ = json.Unmarshal(data, &said) // A proxy's page leaves both empty.
		return nil, b.refusal(status, said.Code, said.Message)
	}
	return data, err
}

// A refusal is the server's error, for a request or for one item of a batch.
type refusal struct {
	status        int
	code, message string
	secret        string
}

func (b *Backend) refusal(status int, code, message string) *refusal {
	return &refusal{status: status, code: code, message: message, secret: b.cfg.APIToken}
}

// serverFault reports whether the server itself failed. A 500 with the code resource_exhausted does
// not count, because it means that the request was throttled or too large.
func (r *refusal) serverFault() bool { return r.status >= 500 && r.code != "resource_exhausted" }

func (r *refusal) noModel() bool {
	return r.code == "latest_authorization_model_not_found" || r.code == "authorization_model_not_found" || r.code == "store_id_not_found"
}

func (r *refusal) Error() string {
	text := fmt.Sprintf("status %d", r.status)
	if r.code != "" {
		text = safetext.Cut(safetext.Redact(r.code+": "+r.message, r.secret), maxMessage)
	}
	return "OpenFGA answered " + text + "; " + r.advice()
}

func (r *refusal) advice() string {
	switch {
	case r.status == http.StatusUnauthorized, r.status == http.StatusForbidden:
		return "check " + settings.OpenFGAToken
	case r.code == "authorization_model_not_found":
		return "check " + settings.OpenFGAModelID + " and the store"
	case r.noModel():
		return "write a model, or check " + settings.OpenFGAStoreID + " or " + settings.OpenFGAStoreName
	case r.code == "resource_exhausted", r.code == "throttled_timeout_error", r.code == "cancelled",
		r.status == http.StatusTooManyRequests, r.status == http.StatusRequestTimeout, r.status == http.StatusRequestEntityTooLarge:
		return "ask less, or try again later"
	case r.status >= 500:
		return "see the server's log"
	case r.status == http.StatusBadRequest && r.code != "":
		return "check the model, and the request's attributes and tuples"
	}
	return "check that " + settings.OpenFGAURL + " is the HTTP API of OpenFGA 1.8 or later"
}
