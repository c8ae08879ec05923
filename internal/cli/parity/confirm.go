package parity

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net/url"
	"slices"
	"time"

	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/internal/cli/parity/wire"
	"github.com/umaauthz/rbac/umaauthz"
)

// Unconfirmed describes a runner that takes Keycloak's true at its word where Go confirms it. That
// never fails a run, because helpers were written before the contract asked for it.
type Unconfirmed struct {
	// Cases are those in which Go sent a confirmation, and the runner none.
	Cases []string `json:"cases"`
	// WrongAllows are the cases that the runner allowed, and Go denied after its confirmation.
	WrongAllows []string `json:"wrongAllows"`
}

// separateConfirmations moves each request in permissions mode, except the first request of a case,
// from the step's requests to its confirmations.
func (tr *transcript) separateConfirmations() {
	for i := range tr.steps {
		s := &tr.steps[i]
		all := s.requests
		s.requests = nil
		for n, r := range all {
			if n > 0 && formOf(r).Get("response_mode") == "permissions" {
				s.confirmations = append(s.confirmations, r)
			} else {
				s.requests = append(s.requests, r)
			}
		}
	}
}

func formOf(r wire.Request) url.Values {
	form, _ := url.ParseQuery(r.Body) // A body that is no form is reported by verdict.form.
	return form
}

func (s step) confirmed() bool { return len(s.confirmations) > 0 }

// overruled reports whether a confirmation took Go's allow away.
func (s step) overruled() bool { return s.confirmed() && text(s.Reason) != string(umaauthz.ReasonOK) }

// spared reports whether h is a runner that has never confirmed, in a scenario that does not demand it.
func (t *trial) spared(h *Helper) bool {
	return h.Name != Go && !h.confirms && (t.OnlyIfConfirming || t.settings[settings.ExactScopes] == "")
}

// noteUnconfirmed records where a spared runner left out Go's confirmation.
func (t *trial) noteUnconfirmed(h *Helper, got, reference *transcript) {
	for i, s := range got.steps {
		want := reference.steps[i]
		if !want.confirmed() || !s.Allowed {
			continue
		}
		if h.Unconfirmed == nil {
			h.Unconfirmed = &Unconfirmed{WrongAllows: []string{}}
		}
		h.Unconfirmed.Cases = append(h.Unconfirmed.Cases, t.Cases[i].ID)
		if !want.Allowed {
			h.Unconfirmed.WrongAllows = append(h.Unconfirmed.WrongAllows, t.Cases[i].ID)
		}
	}
}

// withoutConfirming returns what Go does with RBAC_EXACT_SCOPES=false, which is what a spared runner is
// compared with. One wrong allow also changes the cache hits and events after it, so Go is asked again.
func (t *trial) withoutConfirming(ctx context.Context, start time.Time, library *Helper, reference *transcript) (*transcript, error) {
	if !slices.ContainsFunc(reference.steps, step.overruled) {
		return reference, nil
	}
	trusting := *t
	trusting.settings = maps.Clone(t.settings)
	trusting.settings[settings.ExactScopes] = "false"
	tr, err := trusting.record(ctx, library)
	if err != nil {
		return nil, err
	}
	return tr, errors.Join(t.checkTokensLasted(start), t.checkKeycloakDecided(tr))
}

// confirmations compares the confirmations of a runner that sends them with Go's.
func (v *verdict) confirmations(want step) {
	if v.trial.spared(v.helper) || v.departs || v.c.inOutage() {
		return
	}
	if (want.confirmed() || v.got.confirmed()) && len(want.requests) == len(v.got.requests) &&
		v.same(Request, "confirmations", fmt.Sprint(len(want.confirmations)), fmt.Sprint(len(v.got.confirmations))) {
		for i, r := range v.got.confirmations {
			wanted, got := formOf(want.confirmations[i])["permission"], formOf(r)["permission"]
			v.same(Request, "permission", fmt.Sprint(slices.Sorted(slices.Values(wanted))), fmt.Sprint(slices.Sorted(slices.Values(got))))
		}
	}
}
