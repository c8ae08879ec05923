package stream

import (
	"context"
	"time"

	"github.com/umaauthz/rbac/internal/feed"
)

// A Status says how a Relay is doing. It holds no secret.
type Status struct {
	// State is Live while the relay both reads Keycloak and writes to Valkey. Otherwise Detail says why not.
	State  feed.State `json:"state"`
	Detail string     `json:"detail,omitempty"`

	Relay     string `json:"relay"`
	Stream    string `json:"stream"`
	PublicKey string `json:"publicKey"`

	Through    time.Time `json:"through,omitzero"` // up to when Keycloak's events were read
	RulesRead  time.Time `json:"rulesRead,omitzero"`
	RulesError string    `json:"rulesError,omitempty"`
	Changes    int       `json:"changes"` // how many are remembered

	Messages    uint64 `json:"messages"`
	Checkpoints uint64 `json:"checkpoints"`
	Failures    uint64 `json:"failures"` // to reach Valkey, or to write to it
}

// Status may be called at any time.
func (r *Relay) Status() Status {
	remembered := r.history.Len()
	r.mu.Lock()
	defer r.mu.Unlock()
	s := r.status
	s.Changes = remembered
	switch {
	case r.failure != "":
		s.State, s.Detail = feed.Down, r.failure
	case !r.written.IsZero() && time.Since(r.written) > feed.MaxLag:
		s.State, s.Detail = feed.Down, r.server.explain(context.DeadlineExceeded)
	case r.fault != nil:
		s.State, s.Detail = r.fault.State, r.fault.Detail
	case s.Through.IsZero() || s.Checkpoints == 0:
		s.State = feed.Starting
	case time.Since(s.Through) > feed.MaxLag:
		s.State, s.Detail = feed.Behind, "Keycloak is slow to give its events"
	default:
		s.State = feed.Live
	}
	return s
}

// logChanges logs each change of state once, until ctx ends.
func (r *Relay) logChanges(ctx context.Context) {
	was := Status{State: feed.Starting}
	for tick := time.Tick(100 * time.Millisecond); ; {
		select {
		case <-ctx.Done():
			return
		case <-tick:
		}
		s := r.Status()
		switch s.State {
		case was.State, feed.Starting:
		case feed.Live:
			r.log.Info("the relay is live")
		default:
			r.log.Warn("the relay is not live, so its replicas hear of no revocation from it", "state", s.State, "cause", s.Detail)
		}
		if s.RulesError != "" && was.RulesError == "" {
			r.log.Warn("the relay cannot publish the rules", "cause", s.RulesError)
		}
		was = s
	}
}
