package bench

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/umaauthz/rbac/internal/dev/ratio"
	"github.com/umaauthz/rbac/internal/dev/testenv"
	"github.com/umaauthz/rbac/internal/keycloak"
	"github.com/umaauthz/rbac/internal/keycloak/login"
	"github.com/umaauthz/rbac/internal/keycloak/protection"
	"github.com/umaauthz/rbac/umaauthz"
	"github.com/umaauthz/rbac/umaauthz/objects"
)

// perOwner is how many objects each user owns, and the size of the small realm.
const perOwner = 100

// BenchmarkObjects compares a realm of 10,000 objects, or 300 with -short, with one of 100. Its Keycloak
// is its own, since deleting such a realm takes longer than filling it.
func BenchmarkObjects(b *testing.B) {
	server, count := testenv.PrivateKeycloak(b), 10_000
	if testing.Short() {
		count = 300
	}
	small, large := newShelf(b, server, perOwner), newShelf(b, server, count)
	for _, work := range []struct {
		name string
		time func(s *shelf, b *testing.B, n int) (ours, raw time.Duration)
	}{{"Check", (*shelf).check}, {"Create", (*shelf).create}, {"Share", (*shelf).share}, {"List", (*shelf).list}, {"Grants", (*shelf).grants}} {
		b.Run(work.name, func(b *testing.B) {
			var smalls, larges, growths, rawGrowths []float64
			// Slow work gets few turns in the benchmark's time, so each has several rounds.
			const rounds = 20
			for n := 0; b.Loop(); {
				for range rounds {
					n++
					few, rawFew := work.time(small, b, n)
					many, rawMany := work.time(large, b, n)
					smalls, larges = append(smalls, float64(few)), append(larges, float64(many))
					growths, rawGrowths = append(growths, float64(many)/float64(few)), append(rawGrowths, float64(rawMany)/float64(rawFew))
				}
			}
			growth, rawGrowth := ratio.Median(growths), ratio.Median(rawGrowths)
			b.ReportMetric(ratio.Median(larges), "ns/op")
			b.ReportMetric(ratio.Median(smalls), "floor-ns/op")
			b.ReportMetric(growth, "x-floor")
			b.ReportMetric(rawGrowth, "raw-x")
			b.ReportMetric(growth/max(2, 1.2*rawGrowth), "of-limit")
		})
	}
}

// A shelf is a realm of objects with one scope each. Each piece of work leaves it as it was.
type shelf struct {
	realm                    *testenv.Realm
	authz                    *umaauthz.Authorizer
	store                    *objects.Store
	service                  *login.Source
	owner, ownerToken, guest string
	owners                   int
}

// keeping makes a helper leave behind what it has made.
type keeping struct{ testing.TB }

func (keeping) Cleanup(func()) {}

func newShelf(b *testing.B, server *testenv.KeycloakProcess, count int) *shelf {
	s := &shelf{owners: count / perOwner}
	s.realm = server.ImportRealm(keeping{b}, testenv.CrowdJSON(b, s.owners+1))
	s.realm.Admin(b, http.MethodPut, "", map[string]any{"accessTokenLifespan": 3600, "ssoSessionIdleTimeout": 3600}, nil)
	var clients []struct{ ID string }
	s.realm.Admin(b, http.MethodGet, "/clients?clientId="+testenv.CrowdServer, nil, &clients)
	s.realm.Admin(b, http.MethodPost, "/clients/"+clients[0].ID+"/authz/resource-server/import",
		`{"allowRemoteResourceManagement": true, "policyEnforcementMode": "ENFORCING", "scopes": [{"name": "view"}]}`, nil)

	cfg := umaauthz.Config{
		KeycloakURL: s.realm.URL, Realm: s.realm.Name, ResourceServerID: testenv.CrowdServer, ServiceClientSecret: testenv.CrowdSecret,
		DisableCache: true, Timeout: time.Minute, Logger: slog.New(slog.DiscardHandler),
	}
	s.authz = open(b, cfg)
	var err error
	s.store, err = objects.New(cfg, s.authz)
	must(b, err)
	client, err := keycloak.New(keycloak.Options{URL: s.realm.URL, Realm: s.realm.Name})
	must(b, err)
	account := login.Account{ClientID: testenv.CrowdServer, Secret: testenv.CrowdSecret}
	s.service = account.Tokens(client)

	// This stores what Create would, without its search for the name.
	api, start := protection.New(client, account), time.Now()
	group, ctx := errgroup.WithContext(b.Context())
	group.SetLimit(4)
	for user := range s.owners {
		owner := s.realm.UserID(b, testenv.CrowdUser(user))
		for n := range perOwner {
			group.Go(func() error {
				id, err := api.Create(ctx, protection.NewObject(s.name(user, n), "", owner, []string{"view"}))
				if err == nil {
					_, err = api.Grant(ctx, id, "view", owner)
				}
				return err
			})
		}
	}
	must(b, group.Wait())
	b.Logf("made %d objects in %s", count, time.Since(start).Round(time.Second))
	s.owner, s.guest = s.realm.UserID(b, testenv.CrowdUser(0)), s.realm.UserID(b, testenv.CrowdUser(s.owners))
	s.ownerToken = s.realm.Token(b, testenv.CrowdUser(0))
	return s
}

// name spreads each user's objects over the order of names.
func (s *shelf) name(user, n int) string { return fmt.Sprintf("doc:%05d", n%perOwner*s.owners+user) }

// timed runs work that must succeed.
func timed(b *testing.B, work func(context.Context) error) time.Duration {
	start := time.Now()
	must(b, work(b.Context()))
	return time.Since(start)
}

// send makes a bare request, and returns its time and the ids in its reply.
func (s *shelf) send(b *testing.B, token, method, path, body string) (took time.Duration, ids struct {
	Resource string `json:"_id"`
	Ticket   string `json:"id"`
}) {
	request, err := http.NewRequestWithContext(b.Context(), method, s.realm.Issuer()+path, strings.NewReader(body))
	must(b, err)
	request.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	if token == "" {
		token, err = s.service.Token(b.Context())
		must(b, err)
		request.Header.Set("Content-Type", "application/json")
	}
	request.Header.Set("Authorization", "Bearer "+token)
	start := time.Now()
	response, err := http.DefaultClient.Do(request)
	must(b, err)
	reply, err := io.ReadAll(response.Body)
	took = time.Since(start)
	if _ = response.Body.Close(); err != nil || response.StatusCode >= http.StatusMultipleChoices {
		b.Fatalf("%s %s: %d %s %v", method, path, response.StatusCode, reply, err)
	}
	_ = json.Unmarshal([]byte(strings.Trim(string(reply), "[]")), &ids) // Only a reply about one thing has them.
	return took, ids
}

const (
	resourceSet = "/authz/protection/resource_set"
	tickets     = "/authz/protection/permission/ticket"
)

func (s *shelf) rawSearch(b *testing.B, name string) (time.Duration, string) {
	took, ids := s.send(b, "", http.MethodGet, resourceSet+"?deep=true&exactName=true&name="+name, "")
	return took, ids.Resource
}

func (s *shelf) rawTicket(b *testing.B, resourceID, user string) (time.Duration, string) {
	took, ids := s.send(b, "", http.MethodPost, tickets, fmt.Sprintf(`{"resource":%q,"requester":%q,"scopeName":"view","granted":true}`, resourceID, user))
	return took, ids.Ticket
}

func (s *shelf) check(b *testing.B, n int) (ours, raw time.Duration) {
	ours = timed(b, func(ctx context.Context) error {
		if d := s.authz.Require(ctx, s.ownerToken, s.name(0, n), "view"); !d.Allowed {
			return fmt.Errorf("the owner got %v", d)
		}
		return nil
	})
	raw, _ = s.send(b, s.ownerToken, http.MethodPost, "/protocol/openid-connect/token", url.Values{
		"grant_type": {"urn:ietf:params:oauth:grant-type:uma-ticket"}, "audience": {testenv.CrowdServer},
		"permission": {s.name(0, n+perOwner/2) + "#view"}, "response_mode": {"decision"},
	}.Encode())
	return ours, raw
}

func (s *shelf) create(b *testing.B, n int) (ours, raw time.Duration) {
	name := fmt.Sprint("new:", n)
	ours = timed(b, func(ctx context.Context) error {
		return s.store.Create(ctx, objects.Object{Name: name, Owner: s.owner, Scopes: []string{"view"}})
	})
	must(b, s.store.Delete(b.Context(), name))
	raw, made := s.send(b, "", http.MethodPost, resourceSet, fmt.Sprintf(`{"name":%q,"ownerManagedAccess":true,"resource_scopes":[{"name":"view"}]}`, name))
	granting, _ := s.rawTicket(b, made.Resource, s.owner)
	s.send(b, "", http.MethodDelete, resourceSet+"/"+made.Resource, "")
	return ours, raw + granting
}

func (s *shelf) share(b *testing.B, n int) (ours, raw time.Duration) {
	ours = timed(b, func(ctx context.Context) error { return s.store.Share(ctx, s.name(0, n), "view", s.guest) })
	must(b, s.store.Unshare(b.Context(), s.name(0, n), "view", s.guest))
	raw, resource := s.rawSearch(b, s.name(0, n+perOwner/2))
	granting, ticket := s.rawTicket(b, resource, s.guest)
	s.send(b, "", http.MethodDelete, tickets+"/"+ticket, "")
	return ours, raw + granting
}

func (s *shelf) list(b *testing.B, _ int) (ours, raw time.Duration) {
	ours = timed(b, func(ctx context.Context) error { return fullPage(s.store.List(ctx, objects.Page{})) })
	raw, _ = s.send(b, "", http.MethodGet, resourceSet+"?deep=true&max=100", "")
	return ours, raw
}

func (s *shelf) grants(b *testing.B, _ int) (ours, raw time.Duration) {
	ours = timed(b, func(ctx context.Context) error {
		return fullPage(s.store.Grants(ctx, objects.Query{User: s.owner}, objects.Page{}))
	})
	raw, _ = s.send(b, "", http.MethodGet, tickets+"?returnNames=true&max=100&requester="+s.owner, "")
	return ours, raw
}

func fullPage[Entry any](entries []Entry, _ string, err error) error {
	if err == nil && len(entries) != perOwner {
		return fmt.Errorf("the page has %d entries", len(entries))
	}
	return err
}
