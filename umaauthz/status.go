package umaauthz

import (
	"time"

	"github.com/umaauthz/rbac/umaauthz/audit"
)

// Status is the state of an Authorizer, for a service's own health page. It holds no secret,
// but it does describe the set-up.
type Status struct {
	Backend      BackendStatus  `json:"backend"`
	Keys         KeyStatus      `json:"keys"`
	Fallback     FallbackStatus `json:"fallback"`
	Audit        audit.Stats    `json:"audit"`
	CacheEntries int            `json:"cacheEntries"`
}

// BackendStatus describes the backend.
type BackendStatus struct {
	Name      string `json:"name"`
	Outage    bool   `json:"outage"`              // the latest request met an outage
	LastError string `json:"lastError,omitempty"` // why the latest request got no answer
}

// KeyStatus describes the realm's signing keys.
type KeyStatus struct {
	Needed    bool      `json:"needed"` // false when nothing configured takes a token at its word
	Count     int       `json:"count"`
	Origin    string    `json:"origin,omitempty"` // "keycloak", "saved" or "file"
	Fetched   time.Time `json:"fetched,omitzero"`
	LastError string    `json:"lastError,omitempty"` // why the latest fetch failed
}

// FallbackStatus describes the file of rules for an outage.
type FallbackStatus struct {
	Rules         int    `json:"rules"`
	FailedReloads uint64 `json:"failedReloads"`
	LastError     string `json:"lastError,omitempty"`
}

// Status asks nothing of the network.
func (a *Authorizer) Status() Status {
	if !a.made() {
		return Status{}
	}
	file := a.home.fallback.State()
	status := Status{
		Backend:      BackendStatus{Name: a.engine.info.Name},
		Keys:         KeyStatus(a.home.keys.State()),
		Fallback:     FallbackStatus{Rules: len(file.Rules), FailedReloads: file.Failures, LastError: file.Problem},
		CacheEntries: a.cache.Len(),
	}
	if failed := a.engine.failure.Load(); failed != nil {
		status.Backend.Outage, status.Backend.LastError = failed.outage, failed.detail
	}
	if a.trail != nil {
		status.Audit = a.trail.Stats()
	}
	return status
}
