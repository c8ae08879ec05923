package umaauthz

import (
	"fmt"

	"github.com/umaauthz/rbac/internal/base/safetext"
)

// A Decision answers a check. The zero Decision denies.
type Decision struct {
	Allowed bool   `json:"allowed"`
	Reason  Reason `json:"reason"`
	Source  Source `json:"source"`

	// Detail says why, for logs and operators. It never holds the token, but it does
	// describe the set-up, so do not send it to the client that was refused.
	Detail string `json:"detail"`

	// Outage says that the backend was down, so that the fallback rules were consulted.
	Outage bool `json:"-"`

	// Caller is who asked, where that is known for sure.
	Caller Caller `json:"-"`

	staysClosed bool // the audit is required, and this denial's event may be dropped
}

// A Caller is the holder of a token that the backend accepted or that is trusted.
// For any other token it is the zero Caller.
type Caller struct {
	Known   bool
	Subject string // the sub claim, which a valid token may lack; "Name|sub" in an OtherRealm
	Email   string // the email claim, else preferred_username; for people, never for access
	Issuer  string
}

// A Reason is one of the contract's seven.
type Reason string

// The reasons.
const (
	ReasonOK              Reason = "OK"
	ReasonRoleFallback    Reason = "OK_ROLE_FALLBACK"
	ReasonBootstrapAdmin  Reason = "OK_BOOTSTRAP_ADMIN"
	ReasonNoCapability    Reason = "DENY_NO_CAPABILITY"
	ReasonPDPUnavailable  Reason = "DENY_PDP_UNAVAILABLE"
	ReasonInvalidToken    Reason = "DENY_INVALID_TOKEN"
	ReasonResourceUnknown Reason = "DENY_RESOURCE_UNKNOWN"
)

// A Source says what made a decision. A remote backend's decisions carry its name.
type Source string

// The contract's sources.
const (
	SourceKeycloak Source = "keycloak"
	SourceCache    Source = "cache"
	SourceLocal    Source = "local"
)

// String is one line for a log.
func (d Decision) String() string {
	verdict := "denied"
	if d.Allowed {
		verdict = "allowed"
	}
	if d.Detail == "" {
		return fmt.Sprintf("%s: %s (%s)", verdict, d.Reason, d.Source)
	}
	return fmt.Sprintf("%s: %s (%s): %s", verdict, d.Reason, d.Source, d.Detail)
}

func refuse(reason Reason, detail string) Decision {
	return Decision{Reason: reason, Source: SourceLocal, Detail: detail}
}

// refusal is refuse for a step that returns nil to let the check go on.
func refusal(reason Reason, why error) *Decision { return new(refuse(reason, why.Error())) }

// withNote adds a sentence to the detail.
func (d Decision) withNote(note string) Decision {
	if d.Detail != "" {
		note = d.Detail + "; " + note
	}
	d.Detail = note
	return d
}

const maxDetailBytes = 1024

// safeDetail is applied to every detail, because a detail can quote a server or a token.
func safeDetail(detail, token string) string {
	return safetext.Excerpt(detail, maxDetailBytes, token)
}
