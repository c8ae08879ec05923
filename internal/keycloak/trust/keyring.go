package trust

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"github.com/umaauthz/rbac/internal/base/safetext"
	"github.com/umaauthz/rbac/internal/base/settings"
)

const (
	refreshEvery = time.Minute
	firstRetry   = 500 * time.Millisecond
	longestRetry = 5 * time.Second
	// Anyone can send a token with an unknown key id, so the fetches that those cause are rationed.
	demandEvery = 5 * time.Second
	demandBurst = 2
)

// Options configure a Keyring.
type Options struct {
	// Fetch returns the realm's issuer and JWKS. It is nil when there is no server to ask.
	Fetch    func(context.Context) (issuer string, jwks []byte, err error)
	Timeout  time.Duration // of one Fetch
	Realm    string        // the realm's URL, under which its keys are saved
	Issuer   string        // overrides the published one
	JWKSFile string
	StateDir string
	Logger   *slog.Logger
}

// A Keyring holds one realm's signing keys. It stays idle until Start.
type Keyring struct {
	opts   Options
	sets   atomic.Pointer[[]*keySet]
	demand *rate.Limiter
	wake   chan struct{}

	mu        sync.Mutex
	started   bool
	closed    bool
	stop      context.CancelFunc // nil unless the fetching goroutine was started
	stopped   chan struct{}
	fetching  chan struct{} // closed when the fetch under way ends; nil between fetches
	lastError string

	// Only the fetching goroutine uses these.
	published string
	saveFails bool
}

// NewKeyring reads the operator's key file, if any, and sends nothing.
func NewKeyring(opts Options) (*Keyring, error) {
	k := &Keyring{opts: opts, demand: rate.NewLimiter(rate.Every(demandEvery), demandBurst), wake: make(chan struct{}, 1)}
	var sets []*keySet
	if opts.JWKSFile != "" {
		set, err := readKeyFile(opts.JWKSFile, opts.Issuer)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", settings.JWKSFile, err)
		}
		sets = append(sets, set)
	}
	k.sets.Store(&sets)
	return k, nil
}

// Start loads the saved keys, and keeps Keycloak's current in the background. It may be called again.
func (k *Keyring) Start() {
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.started || k.closed {
		return
	}
	k.started = true
	if k.opts.Fetch == nil {
		return
	}
	if k.opts.StateDir != "" {
		if saved, err := loadKeys(k.opts.StateDir, k.opts.Realm); err == nil {
			sets := append([]*keySet{saved}, *k.sets.Load()...)
			k.sets.Store(&sets)
		} else if !errors.Is(err, fs.ErrNotExist) {
			k.opts.Logger.Warn("the saved signing keys are not used", "error", err)
		}
	}
	var ctx context.Context
	ctx, k.stop = context.WithCancel(context.Background())
	k.stopped, k.fetching = make(chan struct{}), make(chan struct{})
	go k.follow(ctx)
}

func (k *Keyring) isStarted() bool {
	k.mu.Lock()
	defer k.mu.Unlock()
	return k.started
}

func (k *Keyring) follow(ctx context.Context) {
	defer close(k.stopped)
	for retry := firstRetry; ; {
		pause := refreshEvery
		if k.refresh(ctx) {
			retry = firstRetry
		} else {
			pause, retry = retry, min(2*retry, longestRetry)
		}
		select {
		case <-ctx.Done():
			return
		case <-k.wake:
		case <-time.After(pause):
		}
	}
}

func (k *Keyring) refresh(ctx context.Context) (ok bool) {
	k.mu.Lock()
	if k.fetching == nil {
		k.fetching = make(chan struct{})
	}
	k.mu.Unlock()

	err := k.fetch(ctx)

	k.mu.Lock()
	defer k.mu.Unlock()
	close(k.fetching)
	k.fetching, k.lastError = nil, ""
	if err != nil {
		k.lastError = safetext.Line(safetext.Cut(err.Error(), 300))
	}
	return err == nil
}

func (k *Keyring) fetch(ctx context.Context) (err error) {
	defer func() {
		if recover() != nil { // The caller's own http.RoundTripper runs here.
			err = errors.New("the HTTP client panicked")
		}
	}()
	ctx, cancel := context.WithTimeout(ctx, k.opts.Timeout)
	defer cancel()
	issuer, jwks, err := k.opts.Fetch(ctx)
	if err != nil {
		return err
	}
	keys, err := ParseKeys(jwks)
	if err != nil {
		return err
	}
	// Keycloak's own keys replace all others, so that a withdrawn key stops working.
	now, version := time.Now(), k.Version()
	if published := issuer + string(jwks); published != k.published {
		k.published = published
		version++
	}
	k.sets.Store(&[]*keySet{{issuer: issuer, keys: keys, origin: originKeycloak, fetched: now, version: version}})
	if k.opts.StateDir != "" {
		err := saveKeys(k.opts.StateDir, savedKeys{Realm: k.opts.Realm, Issuer: issuer, Fetched: now.UTC(), JWKS: jwks})
		if err != nil && !k.saveFails {
			k.opts.Logger.Warn("the signing keys cannot be saved, so will not survive a restart; check "+settings.StateDir, "error", err)
		}
		k.saveFails = err != nil
	}
	return nil
}

// demandFetch returns the end of the fetch under way, starting one if the rate limit allows.
// It returns nil if there is no fetch to wait for.
func (k *Keyring) demandFetch() <-chan struct{} { return k.fetchIf(k.demand.Allow) }

// Refresh waits for a fetch that begins after the call, and reports whether it worked. An idle
// Keyring has nothing to refresh.
func (k *Keyring) Refresh(ctx context.Context) bool {
	for _, start := range []bool{false, true} { // A fetch under way may have begun too early.
		if fetched := k.fetchIf(func() bool { return start }); fetched != nil {
			select {
			case <-fetched:
			case <-ctx.Done():
				return false
			}
		}
	}
	return k.State().LastError == ""
}

func (k *Keyring) fetchIf(allowed func() bool) <-chan struct{} {
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.fetching == nil && k.stop != nil && !k.closed && allowed() {
		k.fetching = make(chan struct{})
		select {
		case k.wake <- struct{}{}:
		default:
		}
	}
	return k.fetching
}

// Close stops the fetching. With a state folder it first lets a fetch under way end, while ctx
// lasts, so that a short-lived process leaves keys for the next.
func (k *Keyring) Close(ctx context.Context) {
	k.mu.Lock()
	k.closed = true
	stop, fetching := k.stop, k.fetching
	k.mu.Unlock()
	if stop == nil {
		return
	}
	if fetching != nil && k.opts.StateDir != "" {
		select {
		case <-fetching:
		case <-ctx.Done():
		}
	}
	stop()
	<-k.stopped
}

// State describes the keys.
type State struct {
	Needed    bool
	Count     int
	Origin    string
	Fetched   time.Time
	LastError string
}

// State describes the keys as they are now.
func (k *Keyring) State() State {
	k.mu.Lock()
	state := State{Needed: k.started, LastError: k.lastError}
	k.mu.Unlock()
	for _, set := range *k.sets.Load() {
		if set.usable(time.Now()) {
			if state.Count == 0 {
				state.Origin, state.Fetched = set.origin, set.fetched
			}
			state.Count += len(set.keys)
		}
	}
	return state
}

// PublishedIssuer is the issuer that Keycloak last named, or "".
func (k *Keyring) PublishedIssuer() string {
	if sets := *k.sets.Load(); len(sets) > 0 && sets[0].origin != originFile {
		return sets[0].issuer
	}
	return ""
}

// Version changes when the keys do. Read it before verifying, to know how long the result holds.
func (k *Keyring) Version() uint64 {
	if sets := *k.sets.Load(); len(sets) > 0 {
		return sets[0].version
	}
	return 0
}
