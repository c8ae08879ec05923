package mcp

import (
	"context"
	"errors"
	"slices"
	"strconv"
	"time"

	"github.com/umaauthz/rbac/internal/check/names"
	"github.com/umaauthz/rbac/internal/guard/mcp/rules"
	"github.com/umaauthz/rbac/internal/guard/mcp/wire"
	"github.com/umaauthz/rbac/umaauthz"
)

var lists = [...]struct {
	field, key string
	kind       rules.Kind
}{
	{"tools", "name", rules.Tool},
	{"prompts", "name", rules.Prompt},
	{"resources", "uri", rules.Resource},
	{"resourceTemplates", "uriTemplate", rules.Resource},
}

// filterLists goes by what a result holds, and not by what was asked. A stream can replay earlier
// results, and a client that uses one id twice can make a server answer on the wrong stream.
func (x *exchange) filterLists(ctx context.Context, result *wire.Value) *refusal {
	guarded, complete := result.Field("contents") != nil, x.verdict.Decision.Reason == umaauthz.ReasonOK
	for _, list := range lists {
		entries := result.Field(list.field)
		if entries == nil {
			continue
		}
		shown, err := x.visible(ctx, list.kind, entries.Items(), func(entry *wire.Value) string { return entry.Field(list.key).Text() })
		// In an outage, what the cache and the fallback rules allow is still of use.
		if err != nil && (len(shown) == 0 || errors.Is(err, umaauthz.ErrInvalidToken)) {
			x.Log.WarnContext(ctx, "a list could not be filtered", "request_id", x.verdict.RequestID, "error", err)
			return byError(err)
		}
		entries.SetItems(shown)
		guarded, complete = true, complete && err == nil
	}
	if guarded {
		x.limitCaching(result, complete)
	}
	return nil
}

// visible returns the entries that the caller may use. It decides them in one batch, and records nothing.
func (x *exchange) visible(ctx context.Context, kind rules.Kind, entries []*wire.Value, nameOf func(*wire.Value) string) ([]*wire.Value, error) {
	pairs, guarded := make([]names.Pair, len(entries)), make([]int, 0, len(entries))
	shown := make([]*wire.Value, len(entries))
	for i, entry := range entries {
		var unlisted error
		switch pairs[i], unlisted = x.rules.ToSee(kind, nameOf(entry)); {
		case unlisted != nil:
		case pairs[i] == names.Pair{}:
			shown[i] = entry
		default:
			guarded = append(guarded, i)
		}
	}
	allowed, err := umaauthz.Filter(ctx, x.authorizer, x.request, guarded, func(i int) umaauthz.Pair { return umaauthz.Pair(pairs[i]) })
	for _, i := range allowed {
		shown[i] = entries[i]
	}
	return slices.DeleteFunc(shown, func(entry *wire.Value) bool { return entry == nil }), err
}

// mayHear reports whether a message is not about a resource that the caller may not read. Some servers
// tell every client of every update.
func (x *exchange) mayHear(ctx context.Context, m *wire.Message) bool {
	if m.Method != "notifications/resources/updated" {
		return true
	}
	shown, _ := x.visible(ctx, rules.Resource, []*wire.Value{m.Field("params").Field("uri")}, (*wire.Value).Text)
	return len(shown) > 0
}

// limitCaching keeps a result that depends on the caller out of shared caches, and lets the caller keep
// it no longer than we would keep the decision. The legacy revisions have no such fields.
func (x *exchange) limitCaching(result *wire.Value, complete bool) {
	offered := result.Field("ttlMs").Raw()
	if offered == nil && result.Field("cacheScope") == nil && !x.isModern() {
		return
	}
	result.Set("cacheScope", []byte(`"private"`))
	lifetime := x.authorizer.CacheTTL()
	if !x.caller.Expires.IsZero() {
		lifetime = min(lifetime, time.Until(x.caller.Expires))
	}
	if !complete || lifetime < 0 {
		lifetime = 0
	}
	if ms, err := strconv.ParseFloat(string(offered), 64); offered != nil && (err != nil || ms > float64(lifetime.Milliseconds())) {
		result.Set("ttlMs", strconv.AppendInt(nil, lifetime.Milliseconds(), 10))
	}
}
