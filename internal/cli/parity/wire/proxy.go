// Package wire stands between one helper and Keycloak. It records the permission requests,
// and plays an outage without touching the server.
package wire

import (
	"bytes"
	"cmp"
	"context"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/http/httputil"
	"net/url"
	"strings"
	"sync"
	"time"

	"github.com/umaauthz/rbac/internal/keycloak"
)

const (
	maxBody = 1 << 20
	// MaxRecorded is far above any sane number of tries for one check.
	MaxRecorded = 32
)

// An Upstream is the Keycloak behind a Proxy.
type Upstream struct {
	URL *url.URL
	// Host overrides the URL's. Keycloak derives the issuer from it, so the proxy's own never goes out.
	Host      string
	Transport http.RoundTripper
}

// A Condition is how Keycloak seems to be. The zero Condition is healthy.
type Condition struct {
	Down   bool // every connection is reset
	Hang   bool // no request is answered
	Status int  // permission requests get this status; the keys are still served
}

// A Request is a permission request as it arrived.
type Request struct {
	Method, Target string // Target is the path with its query
	Header         http.Header
	Body           string
}

// A Proxy listens on loopback.
type Proxy struct {
	URL string

	server                 *http.Server
	relay                  *httputil.ReverseProxy
	fetchBegun, fetchEnded *signal // of the signing keys

	mu        sync.Mutex
	condition Condition
	follow    func(Request) Condition
	requests  []Request
	err       error
}

// Start returns a healthy Proxy. The caller must Close it.
func Start(upstream Upstream) (*Proxy, error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return nil, err
	}
	quiet := slog.NewLogLogger(slog.DiscardHandler, slog.LevelError)
	p := &Proxy{URL: "http://" + listener.Addr().String(), fetchBegun: newSignal(), fetchEnded: newSignal()}
	p.relay = &httputil.ReverseProxy{
		Transport: upstream.Transport, ErrorLog: quiet, ErrorHandler: p.relayFailed, ModifyResponse: p.noteRefusedFetch,
		Rewrite: func(r *httputil.ProxyRequest) {
			r.SetURL(upstream.URL)
			r.Out.Host = cmp.Or(upstream.Host, upstream.URL.Host)
		},
	}
	p.server = &http.Server{Handler: http.HandlerFunc(p.serve), ReadHeaderTimeout: time.Minute, ErrorLog: quiet}
	go func() { _ = p.server.Serve(listener) }()
	return p, nil
}

// Close drops every connection.
func (p *Proxy) Close() { _ = p.server.Close() }

// Set changes the condition for the requests that follow.
func (p *Proxy) Set(c Condition) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.condition = c
}

// Follow hands each permission request to a function that chooses its condition, in place of
// Set and of Take's record.
func (p *Proxy) Follow(choose func(Request) Condition) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.follow = choose
}

// Take returns the permission requests since the last call. Its error says that the real
// Keycloak could not be reached, which makes the answers worthless.
func (p *Proxy) Take() ([]Request, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	requests := p.requests
	p.requests = nil
	return requests, p.err
}

// AwaitKeys waits for the helper to begin a fetch of the signing keys, and then for Keycloak to
// serve or refuse it. It reports whether both came about.
func (p *Proxy) AwaitKeys(ctx context.Context, toBegin, toEnd time.Duration) bool {
	return p.fetchBegun.await(ctx, toBegin) && p.fetchEnded.await(ctx, toEnd)
}

func (p *Proxy) noteRefusedFetch(reply *http.Response) error {
	if reply.Request.Method == http.MethodGet && reply.StatusCode != http.StatusOK {
		p.fetchEnded.raise()
	}
	return nil
}

func (p *Proxy) serve(w http.ResponseWriter, r *http.Request) {
	body, _ := io.ReadAll(io.LimitReader(r.Body, maxBody)) // A body cut short is recorded as it is.
	r.Body, r.ContentLength = io.NopCloser(bytes.NewReader(body)), int64(len(body))
	// Every request counts, so that one to the wrong path is noticed, except a GET of a public document
	// and the empty POST with which Go's circuit breaker probes a slow server.
	probes := r.Method == http.MethodPost && len(body) == 0 && r.URL.RawQuery == "" && r.Header["Authorization"] == nil
	asks := !probes && (r.Method != http.MethodGet || strings.HasSuffix(r.URL.Path, "/token"))

	request := Request{r.Method, r.RequestURI, r.Header.Clone(), string(body)}
	p.mu.Lock()
	condition, follow := p.condition, p.follow
	if asks && follow == nil && len(p.requests) < MaxRecorded {
		p.requests = append(p.requests, request)
	}
	p.mu.Unlock()
	if asks && follow != nil {
		condition = follow(request)
	}

	// Load balancers set cookies, and a helper must not send them back.
	w.Header().Add("Set-Cookie", "parity=1; Path=/")
	switch {
	case condition.Down:
		reset(w)
	case condition.Hang:
		<-r.Context().Done()
		panic(http.ErrAbortHandler) // Returning would send an empty 200.
	case condition.Status != 0 && asks:
		http.Error(w, http.StatusText(condition.Status), condition.Status)
	case !strings.HasPrefix(r.URL.Path, "/realms/"):
		http.NotFound(w, r)
	default:
		if !asks && !probes {
			p.fetchBegun.raise()
		}
		p.relay.ServeHTTP(w, r)
		if strings.HasSuffix(r.URL.Path, keycloak.KeysPath) && r.Context().Err() == nil {
			p.fetchEnded.raise()
		}
	}
}

func (p *Proxy) relayFailed(w http.ResponseWriter, r *http.Request, err error) {
	if r.Context().Err() == nil { // Otherwise it was the helper that left.
		p.mu.Lock()
		p.err = err
		p.mu.Unlock()
		p.fetchEnded.raise()
	}
	w.WriteHeader(http.StatusBadGateway)
}

// reset simulates a server that is down by resetting the connection. Closing the listener instead
// would free the port, and another program could then receive the tokens.
func reset(w http.ResponseWriter) {
	conn, _, err := http.NewResponseController(w).Hijack()
	if err != nil {
		panic(http.ErrAbortHandler)
	}
	if tcp, ok := conn.(*net.TCPConn); ok {
		_ = tcp.SetLinger(0)
	}
	_ = conn.Close()
}
