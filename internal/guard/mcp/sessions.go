package mcp

import (
	"context"
	"runtime"
	"sync"
	"sync/atomic"
	"weak"

	"github.com/umaauthz/rbac/internal/guard"
)

// sessionVerdicts keeps the verdict in a session's context current. The official Go SDK gives every tool
// call of a session the context of its first request, whose token soon expires. An entry lasts only as
// long as the server holds on to that context.
type sessionVerdicts struct {
	byID sync.Map // a sealed id's weak.Pointer[atomic.Pointer[guard.Verdict]]
}

type weakVerdict = weak.Pointer[atomic.Pointer[guard.Verdict]]

func (s *sessionVerdicts) open(id string, latest *atomic.Pointer[guard.Verdict]) {
	entry := weak.Make(latest)
	s.byID.Store(id, entry)
	runtime.AddCleanup(latest, func(id string) { s.byID.CompareAndDelete(id, entry) }, id)
}

func (s *sessionVerdicts) update(id string, verdict guard.Verdict) {
	if entry, found := s.byID.Load(id); found {
		if latest := entry.(weakVerdict).Value(); latest != nil {
			latest.Store(new(verdict))
		}
	}
}

// withVerdict returns the context for the server.
func (x *exchange) withVerdict(ctx context.Context) context.Context {
	id := x.r.Header.Get(sessionHeader)
	if x.message.Method == "initialize" && id == "" {
		x.latest = new(atomic.Pointer[guard.Verdict])
		x.latest.Store(new(x.verdict))
		return guard.WithLatest(ctx, x.latest)
	}
	if id != "" && x.message.Method != "" && x.message.ID != nil {
		x.sessions.update(id, x.verdict)
	}
	return guard.With(ctx, x.verdict)
}

// sealSession seals the id of a session in the reply's header.
func (x *exchange) sealSession() {
	id := x.w.Header().Get(sessionHeader)
	if id == "" {
		return
	}
	id = x.seal(forSession, id)
	if x.w.Header().Set(sessionHeader, id); x.latest != nil {
		x.sessions.open(id, x.latest)
	}
}
