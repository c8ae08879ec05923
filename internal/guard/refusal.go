package guard

import (
	"fmt"
	"net/http"

	"github.com/umaauthz/rbac/umaauthz"
)

const retryAfterSeconds = "5"

// Refusal returns the status for a refused call, and sets the headers that go with it.
func (v *Verdict) Refusal(header http.Header, always403 bool) (status int) {
	header.Set("Cache-Control", "no-store")
	header.Set(RequestIDHeader, v.RequestID)
	switch {
	case always403:
	case v.Decision.Reason == umaauthz.ReasonPDPUnavailable:
		header.Set("Retry-After", retryAfterSeconds)
		return http.StatusServiceUnavailable
	case v.Decision.Reason == umaauthz.ReasonInvalidToken:
		challenge := "Bearer" // RFC 6750 wants no error code where no token was sent.
		if v.request.Token != "" {
			challenge += ` error="invalid_token"`
		}
		header.Set("WWW-Authenticate", challenge)
		return http.StatusUnauthorized
	}
	return http.StatusForbidden
}

// RefusalBody is JSON that gives the reason, and never the detail.
func RefusalBody(reason umaauthz.Reason) string {
	return fmt.Sprintf("{\"allowed\":false,\"reason\":%q}\n", reason)
}

// WriteRefusal sends the status and RefusalBody.
func WriteRefusal(w http.ResponseWriter, status int, reason umaauthz.Reason) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	fmt.Fprint(w, RefusalBody(reason))
}
