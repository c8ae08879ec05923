// Package breaker stops asking a server that is down.
//
// The usual breaker counts failed requests, but callers can cause those: a junk token draws a 500
// from Keycloak. Here a failure only starts a probe, which callers cannot influence, and only a
// failed probe opens the breaker.
package breaker

import (
	"context"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"
)

// probeEvery paces the probes: those that callers provoke, and those that look for a recovery.
const probeEvery = 750 * time.Millisecond

const (
	closed  int32 = iota
	failing       // open, and the server fails at once, so one request at a time may try
	hanging       // open, and a request would wait in vain
)

// Options configure a Breaker.
type Options struct {
	// Down probes the server.
	Down    func(context.Context) bool
	Timeout time.Duration // of a probe: a check's own, so that a slow server is not taken for a dead one
	// Start runs work in the background, with a context that ends at shut-down, or does nothing after that.
	Start  func(work func(context.Context))
	Logger *slog.Logger
}

// A Breaker is safe for concurrent use. A nil one is always closed.
type Breaker struct {
	opts     Options
	state    atomic.Int32
	watching atomic.Bool
	trying   atomic.Bool
	answers  atomic.Uint64

	sharing sync.Mutex
	shared  *probe // the latest that a Doubt asked for
}

// New returns a closed Breaker.
func New(opts Options) *Breaker { return &Breaker{opts: opts} }

// Open reports whether the server is held to be down.
func (b *Breaker) Open() bool { return b != nil && b.state.Load() != closed }

// Shut reports whether Allow would refuse every request.
func (b *Breaker) Shut() bool { return b != nil && b.state.Load() == hanging }

// Allow reports whether to send a request. If so, call done after it.
func (b *Breaker) Allow() (done func(), allowed bool) {
	if !b.Open() {
		return func() {}, true
	}
	if b.state.Load() == failing && b.trying.CompareAndSwap(false, true) {
		return func() { b.trying.Store(false) }, true
	}
	return nil, false
}

// Answered says that the server answered a request, which proves it up.
func (b *Breaker) Answered() {
	if b == nil {
		return
	}
	b.answers.Add(1)
	if b.Open() && b.state.Swap(closed) != closed {
		b.opts.Logger.Info("the backend is up again")
	}
}

// Suspect says that a request met an outage.
func (b *Breaker) Suspect() {
	if b != nil && b.watching.CompareAndSwap(false, true) {
		b.opts.Start(b.watch)
	}
}

// watch probes once, and if that fails goes on until the breaker closes.
func (b *Breaker) watch(ctx context.Context) {
	defer b.watching.Store(false)
	// If a request was answered while the probe ran, the server is up, whatever the probe found.
	answers := b.answers.Load()
	if state := b.probe(ctx); state != closed && ctx.Err() == nil && b.answers.Load() == answers {
		b.state.Store(state)
		b.opts.Logger.Warn("the backend is down, so checks that need it are denied at once, unless a fallback rule applies")
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	ticker := time.NewTicker(probeEvery)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
		if !b.Open() {
			return
		}
		// Probes overlap, because one that hangs must not delay the news of a recovery.
		b.opts.Start(func(context.Context) { b.probeAgain(ctx) })
	}
}

// probeAgain can close the breaker or change why it is open, but never opens it, because its result may be stale.
func (b *Breaker) probeAgain(ctx context.Context) {
	switch state := b.probe(ctx); {
	case ctx.Err() != nil:
	case state == closed:
		b.Answered()
	case state == failing:
		b.state.CompareAndSwap(hanging, failing)
	default:
		b.state.CompareAndSwap(failing, hanging)
	}
}

func (b *Breaker) probe(ctx context.Context) int32 {
	ctx, cancel := context.WithTimeout(ctx, b.opts.Timeout)
	defer cancel()
	started := time.Now()
	switch {
	case !b.opts.Down(ctx):
		return closed
	case time.Since(started) < b.opts.Timeout/10:
		return failing
	}
	return hanging
}
