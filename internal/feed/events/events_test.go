package events

import (
	"cmp"
	"context"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/umaauthz/rbac/internal/dev/testenv"
	"github.com/umaauthz/rbac/internal/feed"
	"github.com/umaauthz/rbac/internal/keycloak"
	"github.com/umaauthz/rbac/internal/keycloak/login"
)

func forbidden(context.Context, string, any) error { return ErrForbidden }

func translate(e *event) []feed.Change {
	if e.Type != "" {
		return ofUser(e)
	}
	return (&translator{"caipe-platform", newDirectory(forbidden)}).ofAdmin(context.Background(), e)
}

// Whenever the recorded answer changed and an event was stored, the event must have an effect.
func TestRecordedEvents(t *testing.T) {
	text, err := os.ReadFile(testenv.Shared(t, "keycloak/signals.json"))
	var recorded struct {
		Changes map[string]struct {
			Before any     `json:"uma_before"`
			After  any     `json:"uma_after"`
			User   []event `json:"user_events"`
			Admin  []event `json:"admin_events"`
		}
	}
	if err = cmp.Or(err, json.Unmarshal(text, &recorded)); err != nil {
		t.Fatal(err)
	}
	exact := map[string]string{
		"user changes password, signing out other devices": "[session user? user?]",
		"user logout, browser, with a redirect":            "[session]",
		"user logout, browser, without a redirect":         "[session]",
		"session idle expiry":                              "[session session]",
		"user disabled, representations off":               "[user]",
		"lockout, temporary":                               "[]",
		"Protection API: resource deleted":                 "[rules]",
		"resource deleted":                                 "[resource resource]",
	}
	for name, c := range recorded.Changes {
		kinds := []feed.Kind{}
		for _, e := range slices.Concat(c.User, c.Admin) {
			for _, change := range translate(&e) {
				kinds = append(kinds, change.Kind)
			}
		}
		if want, ok := exact[name]; ok && fmt.Sprint(kinds) != want {
			t.Errorf("%s: got %v, want %s", name, kinds, want)
		}
		if delete(exact, name); fmt.Sprint(c.Before) != fmt.Sprint(c.After) && len(c.User)+len(c.Admin) > 0 && len(kinds) == 0 {
			t.Errorf("%s has no effect", name)
		}
	}
	if len(exact) > 0 {
		t.Errorf("not recorded: %v", exact)
	}
}

func FuzzEvent(f *testing.F) {
	for _, seed := range []string{
		`{"type": "NEW_KIND"}`, `{"type": "LOGOUT"}`, `{"resourceType": "NEW_KIND", "operationType": "CREATE"}`,
		`{"resourceType": "USER", "operationType": "ACTION", "resourcePath": "users/u/consents/a/b"}`,
		`{"resourceType": "GROUP_MEMBERSHIP", "operationType": "DELETE", "resourcePath": "users/u/groups/g", "representation": "{\"name\":\"g\"}"}`,
		`{"resourceType": "AUTHORIZATION_RESOURCE", "operationType": "CREATE", "representation": "{\"name\":\"x\"}"}`,
		`{"resourceType": "REALM_ROLE_MAPPING", "operationType": "DELETE", "resourcePath": "users/u/role-mappings/realm", "representation": "[{}]"}`,
	} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, text []byte) {
		var e event
		if json.Unmarshal(text, &e) != nil {
			return
		}
		changes := translate(&e)
		if cmp.Or(e.Type, e.ResourceType) == "NEW_KIND" && (len(changes) != 1 || changes[0].Kind != feed.Doubt) {
			t.Errorf("an unknown event gives %v", changes)
		}
		for _, c := range changes {
			// Without a name, these would refuse every token that lacks the claim.
			if c.Who == "" && slices.Contains([]feed.Kind{feed.SessionEnded, feed.TokenRevoked, feed.UserDisabled, feed.GrantRevoked}, c.Kind) {
				t.Errorf("%+v", c)
			}
		}
	})
}

// A store is a Keycloak in memory that holds logouts, each visible from some time on.
type store struct {
	ahead time.Duration // its clock

	mu      sync.Mutex
	logouts []logout
	status  int
	frozen  time.Time
}

type logout struct {
	event
	visible time.Time
}

func (s *store) add(session string, late time.Duration) {
	s.mu.Lock()
	defer s.mu.Unlock()
	e := event{ID: session, Type: "LOGOUT", SessionID: session, Time: time.Now().Add(s.ahead).UnixMilli()}
	s.logouts = append(s.logouts, logout{e, time.Now().Add(late)})
}

func (s *store) set(status int, frozenFor time.Duration) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.status, s.frozen = status, time.Now().Add(frozenFor)
}

func (s *store) RoundTrip(r *http.Request) (*http.Response, error) {
	s.mu.Lock()
	frozen := s.frozen
	s.mu.Unlock()
	time.Sleep(time.Until(frozen))
	s.mu.Lock()
	defer s.mu.Unlock()
	var reply any = []event{}
	switch path.Base(r.URL.Path) {
	case "token":
		payload := base64.RawURLEncoding.EncodeToString(fmt.Appendf(nil, `{"iat": %d}`, time.Now().Add(s.ahead).Unix()))
		reply = map[string]any{"access_token": "e30." + payload + ".x", "expires_in": 300}
	case "config":
		reply = Config{EventsEnabled: true, AdminEventsEnabled: true, EnabledEventTypes: append([]string{"PERMISSION_TOKEN"}, RequiredTypes...)}
	case "events":
		from, _ := strconv.ParseInt(r.FormValue("dateFrom"), 10, 64)
		most, _ := strconv.Atoi(r.FormValue("max"))
		page := []event{}
		for _, l := range s.logouts {
			if l.Time >= from && !l.visible.After(time.Now()) && len(page) < most && !slices.Contains(r.Form["type"], "PERMISSION_TOKEN") {
				page = append(page, l.event)
			}
		}
		reply = page
	}
	w := httptest.NewRecorder()
	w.WriteHeader(cmp.Or(s.status, http.StatusOK))
	_ = json.NewEncoder(w).Encode(reply)
	return w.Result(), nil
}

// poll runs a Poller during a story, and returns what it said: each change and each new state.
func poll(t *testing.T, s *store, story func()) (said string) {
	synctest.Test(t, func(t *testing.T) {
		p, err := New(Options{
			Keycloak: keycloak.Options{URL: "http://keycloak.test", HTTPClient: &http.Client{Transport: s}, Timeout: time.Minute},
			Account:  login.Account{ClientID: "api", Secret: "secret"},
		})
		if err != nil {
			t.Fatal(err)
		}
		var words []string
		var state feed.State
		ctx, stop := context.WithCancel(t.Context())
		var running sync.WaitGroup
		running.Go(func() {
			p.Run(ctx, func(u feed.Update) {
				for _, c := range u.Changes {
					words = append(words, cmp.Or(c.Who, string(c.Kind)))
				}
				next := state
				if u.Fault != nil {
					next = u.Fault.State
				} else if !u.Through.IsZero() {
					next = feed.Live
				}
				if next != state {
					state, words = next, append(words, string(next))
				}
			})
		})
		time.Sleep(1100 * time.Millisecond)
		story()
		time.Sleep(30 * time.Second)
		stop()
		running.Wait()
		said = strings.Join(words, " ")
	})
	return said
}

func TestEachEventIsDeliveredOnce(t *testing.T) {
	for _, ahead := range []time.Duration{0, time.Minute, -time.Minute} {
		s := &store{ahead: ahead}
		got := poll(t, s, func() {
			s.add("very-late", 12*time.Second)
			s.add("late", 1500*time.Millisecond)
			time.Sleep(time.Second)
			s.add("prompt", 0)
			time.Sleep(time.Minute)
			s.add("frozen", 41*time.Second) // It commits a second after the server thaws.
			s.set(0, 40*time.Second)
			time.Sleep(time.Minute)
			s.set(http.StatusBadGateway, 0)
			s.add("in-outage", 0)
			time.Sleep(time.Hour / 6)
			s.set(0, 0)
			time.Sleep(time.Minute)
			s.set(http.StatusForbidden, 0)
		})
		if want := "live prompt late very-late frozen down in-outage live doubt forbidden"; got != want {
			t.Errorf("a clock %v ahead: got %s", ahead, got)
		}
	}
}

func TestABurstIsReadPageByPage(t *testing.T) {
	for perMillisecond, wantGap := range map[int]bool{7: false, pageSize + 1: true} {
		s := &store{}
		got := strings.Fields(poll(t, s, func() {
			for i := range pageSize + 100 {
				if s.add(fmt.Sprint("s", i), 0); (i+1)%perMillisecond == 0 {
					time.Sleep(time.Millisecond)
				}
			}
		}))
		if gap := slices.Contains(got, "forgotten"); gap != wantGap || !gap && len(got) != 1+pageSize+100 || !slices.Contains(got, fmt.Sprint("s", pageSize+99)) {
			t.Errorf("%d a millisecond: %d changes, gap %t", perMillisecond, len(got), gap)
		}
	}
}
