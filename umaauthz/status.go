package umaauthz

import (
	"cmp"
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

	Engines     []EngineStatus         `json:"engines,omitempty"`     // if there are several; Backend then sums them up
	OtherRealms map[string]RealmStatus `json:"otherRealms,omitempty"` // by name
	Shadow      *ShadowStatus          `json:"shadow,omitempty"`      // nil without a shadow engine
	Sync        *SyncStatus            `json:"sync,omitempty"`        // nil with SyncOff
}

// RealmStatus describes an OtherRealm.
type RealmStatus struct {
	Backend BackendStatus `json:"backend"`
	Keys    KeyStatus     `json:"keys"`
}

// ShadowStatus counts the comparisons with the shadow engine.
type ShadowStatus struct {
	Name      string `json:"name"`
	Agreed    uint64 `json:"agreed"`
	Disagreed uint64 `json:"disagreed"`
	Failed    uint64 `json:"failed"`  // the shadow gave no answer
	Dropped   uint64 `json:"dropped"` // it was too far behind to be asked
}

// BackendStatus describes the backend.
type BackendStatus struct {
	Name        string `json:"name"`
	Outage      bool   `json:"outage"`              // the latest request met an outage
	BreakerOpen bool   `json:"breakerOpen"`         // a probe found it down, so checks do not wait for it
	LastError   string `json:"lastError,omitempty"` // why the latest request got no answer
}

// EngineStatus describes one of several engines.
type EngineStatus struct {
	BackendStatus
	Requests uint64  `json:"requests"` // the checks and batches that were put to it
	Failures uint64  `json:"failures"` // those in which it left some pair without an answer
	Seconds  float64 `json:"seconds"`  // that they took together
}

// KeyStatus describes the realm's signing keys.
type KeyStatus struct {
	Needed    bool      `json:"needed"` // false when no feature verifies tokens locally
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
	main := a.realms.main
	file := main.fallback.State()
	status := Status{
		Backend:      main.engines.status(),
		Keys:         KeyStatus(main.keys.State()),
		Fallback:     FallbackStatus{Rules: len(file.Rules), FailedReloads: file.Failures, LastError: file.Problem},
		CacheEntries: a.cache.Len(),
		Sync:         main.feed.status(),
	}
	if main.engines.only == nil {
		for _, m := range main.engines.members {
			own := EngineStatus{m.status(), m.requests.Load(), m.failures.Load(), time.Duration(m.waited.Load()).Seconds()}
			own.Name = m.name
			status.Engines = append(status.Engines, own)
		}
	}
	for _, r := range a.realms.byIssuer {
		if status.OtherRealms == nil {
			status.OtherRealms = map[string]RealmStatus{}
		}
		status.OtherRealms[r.name] = RealmStatus{Backend: r.engines.status(), Keys: KeyStatus(r.keys.State())}
	}
	if a.shadow != nil {
		status.Shadow = a.shadow.status(main.shadow.info.Name)
	}
	if a.trail != nil {
		status.Audit = a.trail.Stats()
	}
	return status
}

// status reports a fault of any member.
func (p *panel) status() BackendStatus {
	all := BackendStatus{Name: p.name()}
	for _, m := range p.members {
		own := m.status()
		all.Outage, all.BreakerOpen, all.LastError = all.Outage || own.Outage, all.BreakerOpen || own.BreakerOpen, cmp.Or(all.LastError, own.LastError)
	}
	return all
}
