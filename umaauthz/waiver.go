package umaauthz

import (
	"context"
)

// A Waiver is why a guard served a request that its decision refused.
type Waiver string

// The waivers.
const (
	WaiverReportOnly Waiver = "report_only"
	WaiverFailOpen   Waiver = "fail_open"
)

// A WaiverObserver is an Observer that also counts the refused requests that were served.
type WaiverObserver interface {
	ObserveWaiver(ctx context.Context, why Waiver, o Observation)
}

// MayFailOpen reports whether a fail-open route may serve the request: only in an outage, and only
// for a trusted token, because a junk one can draw a server error. See Authorizer.KeepSigningKeys.
// With Config.AuditRequired it is false until that has been called.
func (d Decision) MayFailOpen() bool { return d.Outage && d.Caller.Known && !d.staysClosed }

// ReportWaiver is for guards. It tells the log and the observer that a refused request was served
// all the same. The audit trail keeps the real decision.
func (a *Authorizer) ReportWaiver(ctx context.Context, why Waiver, req Request, d Decision) {
	if !a.made() {
		return
	}
	pair := a.recordable(Pair{Resource: req.Resource, Scope: req.Scope})
	text := func(s string) string { return safeDetail(s, req.Token) }
	a.logger.WarnContext(ctx, "a refused request was served", "waiver", string(why), "reason", string(d.Reason),
		"resource", text(pair.Resource), "scope", text(pair.Scope), "route", text(req.Route), "requestId", text(req.RequestID),
		"userId", text(d.Caller.Subject), "detail", text(d.Detail))
	if counter, ok := a.observer.(WaiverObserver); ok {
		defer a.survivePanic()
		counter.ObserveWaiver(ctx, why, Observation{Resource: pair.Resource, Scope: pair.Scope, Service: a.service, Decision: d})
	}
}
