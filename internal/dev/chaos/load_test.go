//go:build unix

package chaos_test

import (
	"context"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"net/http"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"
)

const (
	requestEvery = 10 * time.Millisecond
	maxUnderWay  = 200 // below RBAC_MAX_IN_FLIGHT
)

// A request is one question to the service, and what came of it.
type request struct {
	id, resource, scope string
	token               *token
	sent, answered      time.Time
	err                 error // if no answer came
	status              int

	Allowed        bool
	Reason, Source string
}

func (q request) took() time.Duration { return q.answered.Sub(q.sent) }

func (q request) String() string {
	return fmt.Sprintf("%s at %s for %v: %s#%s with the %s token %q: %d %s from %s", q.id, q.sent.Format("15:04:05.000"),
		q.took().Round(time.Millisecond), q.resource, q.scope, q.token.kind, q.token.name, q.status, q.Reason, q.Source)
}

// A load sends requests at a steady rate, whether or not earlier ones were answered.
type load struct {
	url    string
	client *http.Client
	random *rand.Rand
	sent   int
	stop   context.CancelFunc
	work   sync.WaitGroup

	mu             sync.Mutex
	tokens, newest []*token
	done           []request // in the order of their answers
}

func newLoad(t *testing.T, url string) *load {
	l := &load{
		url: url, random: rand.New(rand.NewPCG(1, 1)), stop: func() {},
		client: &http.Client{Timeout: patience, Transport: &http.Transport{MaxIdleConnsPerHost: maxUnderWay}},
	}
	t.Cleanup(l.pause)
	return l
}

func (l *load) resume() {
	var ctx context.Context
	ctx, l.stop = context.WithCancel(context.Background())
	l.work.Go(func() {
		slots := make(chan struct{}, maxUnderWay)
		for tick := time.Tick(requestEvery); ctx.Err() == nil; <-tick {
			slots <- struct{}{}
			q := l.next()
			l.work.Go(func() { l.send(q); <-slots })
		}
	})
}

// pause returns when every request has ended.
func (l *load) pause() {
	l.stop()
	l.work.Wait()
	l.client.CloseIdleConnections()
}

// next draws half of its tokens from those that should work.
func (l *load) next() request {
	l.mu.Lock()
	defer l.mu.Unlock()
	from := l.tokens
	if l.sent++; l.sent%2 == 0 {
		from = l.newest
	}
	// Keycloak grants admin_ui#delete to nobody, so a fallback without an outage shows.
	pairs := []string{"admin_ui#view", "admin_ui#delete", "rag#query", "skill#view", "audit_log#delete"}
	resource, scope, _ := strings.Cut(pairs[l.random.IntN(len(pairs))], "#")
	return request{id: fmt.Sprint("chaos-", l.sent), resource: resource, scope: scope, token: from[l.random.IntN(len(from))]}
}

func (l *load) send(q request) {
	q.sent = time.Now()
	q.err = l.ask(&q)
	l.mu.Lock()
	defer l.mu.Unlock()
	q.answered = time.Now()
	l.done = append(l.done, q)
}

func (l *load) ask(q *request) error {
	body := fmt.Sprintf(`{"resource":%q,"scope":%q}`, q.resource, q.scope)
	post, err := http.NewRequest(http.MethodPost, l.url+"/v1/check", strings.NewReader(body))
	if err != nil {
		return err
	}
	post.Header.Set("Authorization", "Bearer "+q.token.text)
	post.Header.Set("X-Request-Id", q.id)
	reply, err := l.client.Do(post)
	if err != nil {
		return err
	}
	defer reply.Body.Close()
	q.status = reply.StatusCode
	return json.NewDecoder(reply.Body).Decode(q)
}

// since returns the requests that were sent after a time and have ended.
func (l *load) since(after time.Time) (found []request) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, q := range l.done {
		if q.sent.After(after) {
			found = append(found, q)
		}
	}
	return found
}

func (l *load) add(good, bad []*token) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.tokens, l.newest = slices.Concat(l.tokens, good, bad), good
}

func (l *load) allTokens() []*token {
	l.mu.Lock()
	defer l.mu.Unlock()
	return slices.Clone(l.tokens)
}
