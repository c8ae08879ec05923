package doctor

import (
	"fmt"
	"strings"
)

// A Status is how a check ended.
type Status string

// The statuses. Skip is for a check that could not run or could not tell.
const (
	Pass Status = "pass"
	Warn Status = "warn"
	Fail Status = "fail"
	Skip Status = "skip"
)

// A Finding is the result of a check. Its texts quote servers and tokens, so escape them for display.
type Finding struct {
	Check  string `json:"check"`
	Status Status `json:"status"`
	Detail string `json:"detail"`
	Fix    string `json:"fix"` // set for Fail and Warn
}

// A check is a name in the report.
type check string

const (
	checkSettings      check = "settings"
	checkSafety        check = "safety"
	checkEngine        check = "engine"
	checkShadow        check = "shadow"
	checkURL           check = "url"
	checkRealm         check = "realm"
	checkIssuer        check = "issuer"
	checkKeys          check = "keys"
	checkClock         check = "clock"
	checkAudience      check = "audience"
	checkType          check = "token.type"
	checkTokenIssuer   check = "token.issuer"
	checkExpiry        check = "token.expiry"
	checkSignature     check = "token.signature"
	checkAccepted      check = "token.accepted"
	checkRoles         check = "token.roles"
	checkPermissions   check = "token.permissions"
	checkTokenAudience check = "token.audience"
	checkMCPRules      check = "mcp.rules"
	checkMCPPairs      check = "mcp.pairs"
	checkSharing       check = "sharing"
	checkPush          check = "push"
	checkSyncLogin     check = "sync.login"
	checkSyncRoles     check = "sync.roles"
	checkSyncStores    check = "sync.stores"
	checkSyncTypes     check = "sync.types"
	checkSyncDetails   check = "sync.details"
	checkSyncStream    check = "sync.stream"
	checkSyncRules     check = "sync.rules"
	checkFallback      check = "fallback"
	checkState         check = "state"
	checkAuditFile     check = "audit.file"
	checkMongo         check = "mongodb"
	checkMongoInsert   check = "mongodb.insert"
	checkMongoIndexes  check = "mongodb.indexes"
)

func (c check) finding(status Status, format string, args ...any) Finding {
	return Finding{Check: string(c), Status: status, Detail: fmt.Sprintf(format, args...)}
}

func (c check) pass(format string, args ...any) Finding { return c.finding(Pass, format, args...) }
func (c check) skip(format string, args ...any) Finding { return c.finding(Skip, format, args...) }
func (c check) warn(format string, args ...any) problem {
	return problem(c.finding(Warn, format, args...))
}
func (c check) fail(format string, args ...any) problem {
	return problem(c.finding(Fail, format, args...))
}

// A problem is a failure or a warning. Only its fix method turns it into a Finding, so that none is
// reported without a fix.
type problem Finding

func (p problem) fix(format string, args ...any) Finding {
	p.Fix = fmt.Sprintf(format, args...)
	return Finding(p)
}

// failWith reports one of the library's errors, most of which read "cause; next step".
func (c check) failWith(err error, otherwise string) Finding {
	text := err.Error()
	if at := strings.LastIndex(text, "; "); at >= 0 {
		return c.fail("%s", text[:at]).fix("%s", text[at+2:])
	}
	return c.fail("%s", text).fix("%s", otherwise)
}

// after skips the check if one that it depends on has failed or was skipped. The finding names the
// original cause.
func (c check) after(needed ...Finding) (Finding, bool) {
	for _, f := range needed {
		switch f.Status {
		case Fail:
			return c.skip("the %s check failed", f.Check), true
		case Skip:
			return c.skip("%s", f.Detail), true
		}
	}
	return Finding{}, false
}
