package guard

import (
	"fmt"
	"strings"

	"github.com/umaauthz/rbac/internal/keycloak/claims"
	"github.com/umaauthz/rbac/umaauthz"
)

// SubjectHeader tells a service behind a proxy who is calling.
const SubjectHeader = "X-Auth-Subject"

// SubjectForHeader is empty if the request was served only because of report-only mode.
func (v *Verdict) SubjectForHeader() string { return v.forHeader(v.Decision.Caller.Subject) }

// ClientForHeader is SubjectForHeader for the client that the token was issued to.
func (v *Verdict) ClientForHeader() string { return v.forHeader(v.client()) }

func (v *Verdict) forHeader(text string) string {
	if v.Waiver == umaauthz.WaiverReportOnly {
		return ""
	}
	return headerSafe(text)
}

// client returns the caller's azp, or "" if the caller is not known for sure.
func (v *Verdict) client() string {
	switch {
	case v == nil || !v.Decision.Caller.Known:
		return ""
	case v.Client != "":
		return v.Client
	case v.request.Claims != nil:
		return claims.Set(v.request.Claims).String("azp")
	}
	said, _ := claims.Unverified(v.request.Token) // The caller is known, so what the token says is true.
	return said.String("azp")
}

// headerSafe percent-encodes the bytes that a header cannot carry unchanged. A federated user's
// subject includes the user name, and two different subjects must never arrive as the same text.
func headerSafe(text string) string {
	unsafe := func(r rune) bool { return r <= ' ' || r > '~' || r == '%' || r == ',' }
	if !strings.ContainsFunc(text, unsafe) {
		return text
	}
	var out strings.Builder
	for _, b := range []byte(text) {
		if unsafe(rune(b)) {
			fmt.Fprintf(&out, "%%%02X", b)
		} else {
			out.WriteByte(b)
		}
	}
	return out.String()
}
