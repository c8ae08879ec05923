package matrixcmd

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/umaauthz/rbac/internal/base/httpx"
	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/internal/cli/app"
	"github.com/umaauthz/rbac/internal/guard/matrix"
)

const (
	serviceTimeout = 15 * time.Second
	maxDrained     = 64 << 10
)

// A service is a running HTTP service, judged by its status codes alone.
type service struct {
	client  *http.Client
	base    string // without a final slash
	methods []string
	params  matrix.Params
}

func openService(a *app.App, params matrix.Params, opts *runOptions) (*service, error) {
	base, err := httpx.ParseURL(opts.baseURL)
	if err != nil {
		return nil, fmt.Errorf("--base-url %w", err)
	}
	env := settings.NewReader(a.Getenv)
	timeout, _ := env.Seconds(settings.Timeout)
	client, err := httpx.NewClient(&http.Client{Timeout: cmp.Or(timeout, serviceTimeout)}, env.Text(settings.CAFile))
	if err = cmp.Or(err, env.Err()); err != nil {
		return nil, err
	}
	s := &service{client: client, base: strings.TrimRight(base.String(), "/"), params: params}
	for _, method := range opts.methods {
		s.methods = append(s.methods, strings.ToUpper(strings.TrimSpace(method)))
	}
	return s, nil
}

func (*service) name() string { return "service" }

func (s *service) close(context.Context) { s.client.CloseIdleConnections() }

func (s *service) question(row *matrix.Row, e matrix.Expectation) (question, string) {
	reads := row.Method == http.MethodGet || row.Method == http.MethodHead
	path, missing := s.params.Path(row)
	switch {
	case row.Method == matrix.MethodRPC:
		return question{}, "an rpc row is not an HTTP route"
	case !reads && !slices.Contains(s.methods, row.Method) && !slices.Contains(s.methods, "ALL"):
		return question{}, row.Method + " is sent only with --methods " + row.Method
	case missing != "":
		return question{}, needsParam(missing)
	case !strings.HasPrefix(path, "/"): // Without the slash, the path could extend the host name and send the token to another server.
		return question{}, `the path does not start with "/"`
	}
	if _, err := url.Parse(s.base + path); err != nil {
		return question{}, "the path is not valid in a URL"
	}
	q := question{persona: e.Persona, method: row.Method, path: path}
	if !reads {
		q.changesBy = row.ID
	}
	return q, ""
}

func (*service) expected(e matrix.Expectation) string { return strconv.Itoa(e.Status) }

func (s *service) meets(e matrix.Expectation, got answer) bool { return got.got == s.expected(e) }

func (s *service) ask(ctx context.Context, token string, q question) answer {
	request, err := http.NewRequestWithContext(ctx, q.method, s.base+q.path, nil)
	if err != nil {
		return answer{silent: true, detail: err.Error()}
	}
	request.Header.Set("User-Agent", "rbacctl-matrix")
	if token != "" {
		request.Header.Set("Authorization", "Bearer "+token)
	}
	reply, err := s.client.Do(request)
	if err != nil {
		return answer{silent: true, detail: httpx.Explain(err, "the service", "--base-url").Error()}
	}
	defer reply.Body.Close()
	// Reading a short body lets the connection be reused. A body of unknown length is not read,
	// because it may be an endless stream.
	if 0 < reply.ContentLength && reply.ContentLength <= maxDrained {
		_, _ = io.Copy(io.Discard, reply.Body)
	}
	got := answer{got: strconv.Itoa(reply.StatusCode)}
	if to, err := reply.Location(); err == nil && reply.StatusCode/100 == 3 {
		got.detail = fmt.Sprintf("a redirect to %.200s, which is not followed", to.Host+to.Path) // The query may hold a secret.
	}
	return got
}
