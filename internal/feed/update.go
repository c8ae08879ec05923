package feed

import (
	"context"
	"time"
)

// A Source delivers Updates, one at a time and several a second, until ctx ends. It never gives up:
// a failure is an Update with a Fault.
type Source interface {
	Run(ctx context.Context, deliver func(Update))
}

// An Update is what a Source has learned since its last one. Its times are by the poller's clock.
type Update struct {
	Changes []Change `json:"changes,omitempty"`
	// Sent is when the poller had seen these Changes.
	Sent time.Time `json:"sent"`
	// From and Through are the span for which every event has been delivered, by this Update or an
	// earlier one. Both are zero if the Source vouches for nothing.
	From    time.Time `json:"from,omitzero"`
	Through time.Time `json:"through,omitzero"`
	// Skew is how far Keycloak's clock is ahead of the poller's.
	Skew time.Duration `json:"skew,omitempty"`
	// Fault says why the Source vouches for nothing. It is nil while the Source is only catching up.
	Fault *Fault `json:"fault,omitempty"`

	// Rules is set when the rules have been read anew.
	Rules *Rules `json:"rules,omitempty"`
	// RulesError says why the latest reading of the rules failed.
	RulesError string `json:"rulesError,omitempty"`
}

// Rules is a copy of a resource server's rules, in the form that Local.Read gives.
type Rules struct {
	Read time.Time `json:"read"` // when the reading began
	Data []byte    `json:"data,omitempty"`
}

// A State says whether the feed can be relied on.
type State string

// The states.
const (
	Starting  State = "starting"
	Live      State = "live"
	Behind    State = "behind"    // nothing has failed, but the latest news is too old
	Off       State = "off"       // the realm does not store the events
	Forbidden State = "forbidden" // the login, or the right to read events, was refused
	Down      State = "down"      // Keycloak, Valkey or the relay does not answer
)

// States lists every State.
var States = []State{Starting, Live, Behind, Off, Forbidden, Down}

// A Fault is a State other than Live, with its cause. The text holds no secret.
type Fault struct {
	State  State  `json:"state"`
	Detail string `json:"detail"`
}

// MaxLag is how old the latest news may be while the feed counts as live.
const MaxLag = 2 * time.Second
