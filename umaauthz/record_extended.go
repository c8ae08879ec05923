package umaauthz

import (
	"context"
	"slices"
	"time"

	"github.com/umaauthz/rbac/internal/base/safetext"
	"github.com/umaauthz/rbac/internal/base/traceid"
	"github.com/umaauthz/rbac/internal/check/cache"
	"github.com/umaauthz/rbac/umaauthz/audit"
)

// An actor takes one more place among the remembered ones for each actorBytes of its text.
const actorBytes = 256

// An actor is what an extended event says of a token.
type actor struct {
	client  string
	tenants []string
}

// AuditExtended reports whether events carry a trace id, so that a guard looks for one only then.
func (a *Authorizer) AuditExtended() bool { return a.made() && a.actors != nil }

// extend adds the fields of Config.AuditExtended.
func (a *Authorizer) extend(ctx context.Context, c *check, d *Decision, e *audit.Event) {
	if c.span != nil {
		ctx = c.span.ctx // The check may have begun a trace of its own.
	}
	e.TraceID = traceid.From(ctx)
	attributes, _ := c.attributes.values() // The decision has dealt with any error.
	object, _ := objectTenant(attributes, false)
	e.ObjectTenant = safetext.Redact(object, c.who.token)
	if !d.Caller.Known {
		return
	}
	who := a.actorOf(c)
	switch e.ClientID = who.client; {
	case object != "" && slices.Contains(who.tenants, object):
		e.Tenant = object // So the two differ only where a caller reached outside their own tenants.
	case len(who.tenants) > 0:
		e.Tenant = who.tenants[0]
	}
}

// actorOf takes a known caller at their word. A cache hit has not read its token, and reading it takes
// many times as long as the hit, so actors are remembered: apart from the allows, which stay as small.
func (a *Authorizer) actorOf(c *check) *actor {
	key := cache.Key{Caller: c.who.hash}
	if known := a.actors.Get(&key, c.start); known != nil {
		return known
	}
	if a.locate(c) != nil {
		return &actor{}
	}
	said := c.who.said()
	who := actor{said.claims.String("azp"), said.tenants()}
	const stringHeader = 16
	size := len(who.client)
	for _, tenant := range who.tenants {
		size += stringHeader + len(tenant)
	}
	until := c.start.Add(time.Hour)
	a.actors.PutHeavy(key, who, 1+size/actorBytes, a.actors.Stamp(&key, cache.Owner{}), until, until)
	return &who
}
