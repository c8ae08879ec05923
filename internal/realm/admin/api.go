package admin

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"github.com/umaauthz/rbac/internal/base/httpx"
	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/internal/base/textfile"
	"github.com/umaauthz/rbac/internal/keycloak/login"
	"github.com/umaauthz/rbac/internal/realm/export"
)

const (
	maxReply    = 64 << 20
	concurrency = 4
	pageSize    = 200
	// overlap is how many entries each page repeats. Pages go by offset, so without it a deletion
	// during the read would make another entry slip between two pages unseen.
	overlap = 10
)

var (
	errNotFound     = errors.New("HTTP 404")
	errTokenRefused = fmt.Errorf("the admin token was refused (HTTP 401): it has expired, or is for another address than %s; get a new one, or log in so that it is renewed", settings.KeycloakURL)
)

// protectionPath starts the paths that belong to the Protection API, and not to the admin API.
const protectionPath = "/authz/protection"

// An api sends requests to one realm's admin API. It only ever sends GET.
type api struct {
	base, host string
	protection string // the address of the realm's Protection API
	http       *http.Client
	received   atomic.Int64
	pageSize   int // 0 for the usual one
	tokens     *login.Source
}

func newAPI(opts Options) (*api, error) {
	if err := opts.Validate(); err != nil {
		return nil, err
	}
	if opts.Token == nil {
		return nil, errors.New("no admin token: set Token")
	}
	client, err := httpx.NewClient(opts.HTTPClient, opts.CAFile)
	if err != nil {
		return nil, err
	}
	client.Timeout = cmp.Or(opts.Timeout, client.Timeout, requestTimeout)
	tokens := login.NewSource(func(ctx context.Context) (login.Token, error) {
		token, err := opts.Token(ctx)
		return login.Token{AccessToken: token}, err
	}, login.NeverRetry)
	base := strings.TrimRight(opts.URL, "/") + "/admin/realms/" + url.PathEscape(opts.Realm)
	protection := strings.TrimRight(opts.URL, "/") + "/realms/" + url.PathEscape(opts.Realm) + protectionPath
	return &api{base: base, protection: protection, host: opts.Host, http: client, tokens: tokens, pageSize: opts.pageSize}, nil
}

// get decodes the reply into out. role is the role to report as missing if Keycloak answers 403.
func (a *api) get(ctx context.Context, role, path string, out any) error {
	var status int
	var body []byte
	err := a.tokens.Use(ctx, func(token string) (refused bool, err error) {
		status, body, err = a.send(ctx, token, path)
		return status == http.StatusUnauthorized, err
	})
	if err != nil {
		return err
	}
	path, _, _ = strings.Cut(path, "?")
	switch {
	case status == http.StatusOK && json.Unmarshal(body, out) == nil:
		return nil
	case status == http.StatusForbidden:
		return &RoleError{Missing: []string{role}}
	case status == http.StatusUnauthorized:
		return errTokenRefused
	case status == http.StatusNotFound:
		return fmt.Errorf("%w for %s: it was deleted during the read, or Keycloak is older than version 24; try again", errNotFound, path)
	case status >= http.StatusInternalServerError, status == http.StatusTooManyRequests:
		return fmt.Errorf("HTTP %d for %s: Keycloak, or a proxy before it, is failing or busy; read its log and try again", status, path)
	}
	// Neither the body nor the decoder's words are shown: a reply can hold a client's secret.
	return fmt.Errorf("the answer (HTTP %d) is not that of Keycloak's admin API: check that %s is its final address, and serves /admin", status, settings.KeycloakURL)
}

func (a *api) send(ctx context.Context, token, path string) (int, []byte, error) {
	address := a.base + path
	if rest, ok := strings.CutPrefix(path, protectionPath); ok {
		address = a.protection + rest
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, address, http.NoBody)
	if err != nil {
		return 0, nil, err
	}
	request.Host = a.host
	request.Header.Set("Authorization", "Bearer "+token)
	request.Header.Set("Accept", "application/json")
	reply, err := a.http.Do(request) //nolint:bodyclose // ReadBody closes it.
	if err != nil {
		return 0, nil, httpx.Explain(err, "Keycloak", settings.KeycloakURL)
	}
	body, err := httpx.ReadBody(reply.Body, maxReply)
	if err != nil {
		return 0, nil, httpx.Explain(err, "Keycloak", settings.KeycloakURL)
	}
	if a.received.Add(int64(len(body))) > export.MaxBytes {
		return 0, nil, fmt.Errorf("the replies are larger than the limit of %s: ask about one user or one client", textfile.Size(export.MaxBytes))
	}
	return reply.StatusCode, body, nil
}

// list reads every page of a list. id returns an entry's unique id.
func list[T any](ctx context.Context, a *api, role, path string, id func(T) string) ([]T, error) {
	separator := "?"
	if strings.Contains(path, "?") {
		separator = "&"
	}
	all, seen := []T{}, map[string]bool{}
	size := cmp.Or(a.pageSize, pageSize)
	for first := 0; ; first += size - min(overlap, size/4) {
		var page []T
		if err := a.get(ctx, role, fmt.Sprintf("%s%sfirst=%d&max=%d", path, separator, first, size), &page); err != nil {
			return nil, err
		}
		before := len(all)
		for _, entry := range page {
			if !seen[id(entry)] {
				seen[id(entry)], all = true, append(all, entry)
			}
		}
		added := len(all) - before
		if first > 0 && (added == len(page) || added == 0 && len(page) >= size) {
			path, _, _ = strings.Cut(path, "?")
			return nil, fmt.Errorf("the pages of %s do not join up, so entries may be missing: try again when the realm is not being changed", path)
		}
		if len(page) < size {
			return all, nil
		}
	}
}

// each calls do for a few items at a time, until one fails.
func each[T any](ctx context.Context, items []T, do func(context.Context, *T) error) error {
	group, running := errgroup.WithContext(ctx)
	group.SetLimit(concurrency)
	for i := 0; i < len(items) && running.Err() == nil; i++ {
		group.Go(func() error { return do(running, &items[i]) })
	}
	if err := group.Wait(); err != nil {
		return err
	}
	return ctx.Err()
}
