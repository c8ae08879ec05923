package mcp

import (
	"cmp"
	"context"
	"crypto/rand"
	"fmt"
	"log/slog"
	"net/http"
	"sync/atomic"
	"time"

	"golang.org/x/sync/semaphore"
	"golang.org/x/time/rate"

	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/internal/guard"
	"github.com/umaauthz/rbac/internal/guard/mcp/rules"
	"github.com/umaauthz/rbac/umaauthz"
)

const minKeyBytes = 16

// Options configure a Guard.
type Options struct {
	Authorizer *umaauthz.Authorizer // nil for the process-wide one
	ReportOnly bool
	// Key seals ids. Without one, they are good only in this process.
	Key []byte
	Log *slog.Logger // nil for the default
	// ClientTimeout, if set, is how long a client may take to send its body, or to accept a write.
	ClientTimeout time.Duration
	// ContinueTrace, if set, returns a context in the trace that some headers name.
	ContinueTrace func(context.Context, http.Header) context.Context
}

// A Guard stands in front of one server.
type Guard struct {
	Options
	core  guard.Guard
	next  http.Handler
	rules atomic.Pointer[rules.Rules]

	seals    *sealer
	tasks    knownTasks
	sessions sessionVerdicts
	bodies   *semaphore.Weighted
	draining atomic.Bool

	badTokens rate.Sometimes
}

// CheckKey says what is wrong with a key for Options.
func CheckKey(key []byte) error {
	if len(key) > 0 && len(key) < minKeyBytes {
		return fmt.Errorf("%s must have at least %d characters; make one with 'openssl rand -hex 32'", settings.MCPSessionKey, minKeyBytes)
	}
	return nil
}

// New returns a Guard that refuses everything until it has rules. It ignores a key that fails CheckKey.
func New(opts Options, next http.Handler) *Guard {
	opts.Log = cmp.Or(opts.Log, slog.Default())
	if err := CheckKey(opts.Key); err != nil {
		opts.Log.Error("the key is not used, so sessions and tasks are good only in this process", "error", err)
	}
	key := opts.Key
	if opts.Key = nil; len(key) < minKeyBytes {
		key = []byte(rand.Text())
	}
	g := &Guard{
		Options: opts, core: guard.Guard{Authorizer: opts.Authorizer, ReportOnly: opts.ReportOnly}, next: next,
		seals: newSealer(key), tasks: newKnownTasks(), bodies: semaphore.NewWeighted(maxHeldBytes),
		badTokens: rate.Sometimes{Interval: time.Minute},
	}
	g.core.KeepSigningKeys()
	return g
}

// SetRules is safe to call while serving. Requests under way keep the old rules.
func (g *Guard) SetRules(r *rules.Rules) { g.rules.Store(r) }

// Drain ends the streams that only wait for news, which would hold up a server's shutdown.
func (g *Guard) Drain() { g.draining.Store(true) }

func (g *Guard) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	current := g.rules.Load()
	switch {
	case current == nil:
		http.Error(w, "the guard has no rules", http.StatusServiceUnavailable)
	case isMetadata(r, current):
		g.serveMetadata(w, r, current)
	case !isEndpoint(r, current):
		http.Error(w, "the MCP endpoint is at "+cmp.Or(current.Path, "/"), http.StatusNotFound)
	case !allowBrowser(w, r, current):
		x := &exchange{Guard: g, rules: current, authorizer: g.core.Asks(), w: w, r: r}
		defer x.releaseBody()
		x.serve()
	}
}
