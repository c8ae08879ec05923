package guard

import (
	"fmt"
	"strings"

	"github.com/umaauthz/rbac/umaauthz"
)

// SubjectHeader tells a service behind a proxy who is calling.
const SubjectHeader = "X-Auth-Subject"

// SubjectForHeader is empty if the request was served only because of report-only mode.
func (v *Verdict) SubjectForHeader() string { return v.forHeader(v.Decision.Caller.Subject) }

func (v *Verdict) forHeader(text string) string {
	if v.Waiver == umaauthz.WaiverReportOnly {
		return ""
	}
	return headerSafe(text)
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
