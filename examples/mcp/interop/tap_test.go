package interop

import (
	"io"
	"log"
	"net/http"
	"net/http/httputil"
	"net/url"
	"strings"
	"sync"
	"testing"
)

// A tap stands right before a server, and keeps the requests that reach it and the types of its replies.
type tap struct {
	server http.Handler
	mu     sync.Mutex
	seen   strings.Builder
}

func (p *tap) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	request, _ := httputil.DumpRequest(r, true) // It fails only if the client has left.
	p.note(string(request))
	p.server.ServeHTTP(w, r)
	if strings.Contains(string(request), `"tools/call"`) {
		p.note("call answered in " + w.Header().Get("Content-Type"))
	}
}

func (p *tap) note(text string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.seen.WriteString(text + "\n")
}

// take returns what it has seen since the last call.
func (p *tap) take() string {
	p.mu.Lock()
	defer p.mu.Unlock()
	defer p.seen.Reset()
	return p.seen.String()
}

// relay passes requests on to the endpoint's host, and changes nothing that edit does not.
func relay(t *testing.T, endpoint string, edit func(*http.Request)) http.Handler {
	target, err := url.Parse(endpoint)
	must(t, err)
	proxy := &httputil.ReverseProxy{ErrorLog: log.New(io.Discard, "", 0), Rewrite: func(r *httputil.ProxyRequest) {
		if r.Out.URL.Scheme, r.Out.URL.Host = target.Scheme, target.Host; edit != nil {
			edit(r.Out)
		}
	}}
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		// Otherwise an early reply closes the request's body while the proxy still reads it, which cuts the reply short.
		_ = http.NewResponseController(w).EnableFullDuplex()
		proxy.ServeHTTP(w, r)
	})
}
