package guard

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"maps"

	"github.com/umaauthz/rbac/internal/base/safetext"
	"github.com/umaauthz/rbac/internal/base/traceid"
	"github.com/umaauthz/rbac/internal/check/names"
	"github.com/umaauthz/rbac/internal/guard/routes"
	"github.com/umaauthz/rbac/umaauthz"
)

const maxRouteBytes = 256

// A Guard decides calls. The zero Guard enforces, with the process-wide Authorizer.
type Guard struct {
	Authorizer *umaauthz.Authorizer
	ReportOnly bool
}

// A Call is a request to a service, in any protocol.
type Call struct {
	routes.Match
	// Refusal, if set, denies whatever the Match says: the route is unlisted or in doubt. Set
	// Route all the same, for the audit trail.
	Refusal error

	Authorization []string // every value of that header
	RequestID     string   // as the client sent it, if at all
	Traceparent   []string // every value of that header
	Audience      string   // see umaauthz.Request

	// Prepare may add to the check, but not change its pair. An error denies all but a public route.
	Prepare func(*umaauthz.Request) error
}

// A Verdict says whether to serve a call. It holds the token, and never prints it.
type Verdict struct {
	Serve     bool
	Checked   bool              // false on a public route, which has no Decision
	Decision  umaauthz.Decision // the real one, also where a Waiver sets it aside
	Waiver    umaauthz.Waiver
	RequestID string

	authorizer *umaauthz.Authorizer
	request    umaauthz.Request
	traceID    string // from the Call, if the audit trail wants it
	unprepared error  // what Call.Prepare returned
}

// KeepSigningKeys must be called once a route is known to be fail-open, or to need only a valid token.
func (g Guard) KeepSigningKeys() { g.Asks().KeepSigningKeys() }

// Adopt readies the Guard for a table, which may be nil.
func (g Guard) Adopt(table *routes.Table) {
	if table == nil {
		return
	}
	table.Warn(slog.Default())
	if table.NeedsKeys() {
		g.KeepSigningKeys()
	}
	authorizer := g.Asks()
	if authorizer == nil {
		return
	}
	if err := table.Check(routes.Setup{Names: names.RulesOf(authorizer.NameRules(), false), DropsAttributes: authorizer.IgnoresAttributes()}); err != nil {
		slog.Warn("a route will refuse everyone", "error", err)
	}
}

// Asks returns the Authorizer in use, or nil if the settings in the environment are bad.
func (g Guard) Asks() *umaauthz.Authorizer {
	if g.Authorizer != nil {
		return g.Authorizer
	}
	authorizer, _ := umaauthz.Default() // It logs its error, and check puts it into each decision.
	return authorizer
}

// Decide makes one audit event for each pair that it checks, or one for a refusal without a check.
func (g Guard) Decide(ctx context.Context, call Call) Verdict {
	token, tokenErr := Bearer(call.Authorization)
	v := Verdict{RequestID: requestID(ctx, call.RequestID)}
	v.request = umaauthz.Request{Token: token, Route: call.Route, RequestID: v.RequestID, Audience: call.Audience}
	v.authorizer = g.Asks()
	if v.authorizer.AuditExtended() {
		v.traceID = traceid.Parse(call.Traceparent...)
		ctx = traceid.With(ctx, v.traceID)
	}

	if tokenErr == nil && call.Prepare != nil {
		v.unprepared = v.prepare(&call)
	}
	refusal := cmp.Or(call.Refusal, v.unprepared)
	if refusal == nil && v.request.Attributes != nil {
		refusal = contradiction(v.request.Attributes, &call.Match)
	}
	if refusal == nil && v.authorizer.IgnoresAttributes() {
		refusal = call.CheckUnpushed()
	}
	if call.Public {
		refusal = cmp.Or(call.Refusal, tokenErr)
	}
	switch {
	case refusal != nil:
		v.refuse(ctx, refusal)
	case call.Public:
		v.Serve = true
		return v
	default:
		prepared := v.request.Attributes
		v.Decision = v.checkRow(ctx, &v.request, &call.Match)
		if call.Hidden != nil {
			v.checkHidden(ctx, &call, prepared)
		}
		if tokenErr != nil && v.Decision.Reason == umaauthz.ReasonInvalidToken {
			v.Decision.Detail = tokenErr.Error()
		}
	}
	v.Checked = true
	g.settle(ctx, &v, call.FailOpen)
	return v
}

func (v *Verdict) prepare(call *Call) error {
	req := v.request
	req.Resource, req.Scope = call.Resource, call.Scope
	if err := call.Prepare(&req); err != nil {
		return err
	}
	v.request = req
	return nil
}

// contradiction refuses an attribute to which Prepare and a row give different values. Either could be
// the one that would have denied.
func contradiction(prepared map[string]any, row *routes.Match) error {
	for ; row != nil; row = row.Hidden {
		for name, filled := range row.Attributes {
			if value, given := prepared[name]; given && value != filled {
				return fmt.Errorf("the route fills the attribute %.60q, and Prepare gave it a value other than that text", name)
			}
		}
	}
	return nil
}

// checkHidden checks the second row of a call that would otherwise be served. A denial there replaces
// the decision.
func (v *Verdict) checkHidden(ctx context.Context, call *Call, prepared map[string]any) {
	if !v.Decision.Allowed && (!call.FailOpen || !v.Decision.MayFailOpen()) {
		return
	}
	req := v.request
	req.Route, req.Attributes = call.Hidden.Route, prepared
	if d := v.checkRow(ctx, &req, call.Hidden); !d.Allowed {
		v.request, v.Decision = req, d
	}
}

// refuse records a call that is denied without a check. Its event names no pair.
func (v *Verdict) refuse(ctx context.Context, why error) {
	v.request.Resource, v.request.Scope = "", ""
	v.request.Route = safetext.Cut(safetext.Redact(v.request.Route, v.request.Token), maxRouteBytes)
	if v.authorizer == nil {
		v.Decision = misconfigured()
		return
	}
	v.Decision = v.authorizer.Refuse(ctx, v.request, why.Error())
}

// misconfigured is the denial of a guard whose process-wide Authorizer could not be built.
func misconfigured() umaauthz.Decision {
	return umaauthz.Require(context.Background(), "", "", "") // It names the bad settings.
}

func (v *Verdict) check(ctx context.Context, req umaauthz.Request) umaauthz.Decision {
	if v.authorizer == nil {
		return misconfigured()
	}
	return v.authorizer.Check(ctx, req)
}

// checkRow fills in the request's pair, and adds the row's attributes.
func (v *Verdict) checkRow(ctx context.Context, req *umaauthz.Request, row *routes.Match) umaauthz.Decision {
	if row.Attributes != nil {
		maps.Copy(row.Attributes, req.Attributes) // Prepare's map may be shared, and the row's is new.
		req.Attributes = row.Attributes
	}
	if row.Authenticated && v.authorizer != nil {
		req.Resource, req.Scope = names.TokenOnly.Resource, names.TokenOnly.Scope
		return v.authorizer.Authenticate(ctx, *req)
	}
	req.Resource, req.Scope = row.Resource, row.Scope
	return v.check(ctx, *req)
}

func (g Guard) settle(ctx context.Context, v *Verdict, failOpen bool) {
	switch {
	case v.Decision.Allowed:
		v.Serve = true
		return
	case g.ReportOnly:
		v.Waiver = umaauthz.WaiverReportOnly
	case failOpen && v.Decision.MayFailOpen():
		v.Waiver = umaauthz.WaiverFailOpen
	default:
		return
	}
	v.Serve = true
	if v.authorizer == nil {
		slog.WarnContext(ctx, "a refused request was served", "waiver", string(v.Waiver), "detail", v.Decision.Detail)
		return
	}
	v.authorizer.ReportWaiver(ctx, v.Waiver, v.request, v.Decision)
}
