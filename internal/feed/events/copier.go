package events

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/umaauthz/rbac/internal/feed"
)

// copyRetry is the longest pause after a reading of the rules has failed.
const copyRetry = 5 * time.Second

// A copier reads the rules beside the polling: at the start, after a change, and twice in each TTL.
// Its methods but run do nothing on a nil copier.
type copier struct {
	ttl     time.Duration
	read    func(context.Context) ([]byte, error)
	changed chan struct{}

	mu       sync.Mutex
	rules    *feed.Rules // not yet taken
	finished time.Time
	failure  string
}

func newCopier(ttl time.Duration, read func(context.Context) ([]byte, error)) *copier {
	return &copier{ttl: ttl, read: read, changed: make(chan struct{}, 1)}
}

func (c *copier) run(ctx context.Context) {
	for ctx.Err() == nil {
		start := time.Now()
		due := start.Add(c.ttl / 2)
		if !c.copy(ctx, start) {
			due = time.Now().Add(min(c.ttl/2, copyRetry))
		}
		// Resting for as long as the reading took keeps a run of changes from overloading Keycloak.
		select {
		case <-ctx.Done():
		case <-time.After(time.Since(start)):
		}
		select {
		case <-ctx.Done():
		case <-c.changed:
		case <-time.After(time.Until(due)):
		}
	}
}

func (c *copier) copy(ctx context.Context, start time.Time) (ok bool) {
	var data []byte
	err := errors.New("the HTTP client panicked")
	defer func() {
		_ = recover() // The caller's own http.RoundTripper runs here.
		c.mu.Lock()
		defer c.mu.Unlock()
		if ok = err == nil; ok {
			c.rules, c.finished, c.failure = &feed.Rules{Read: start, Data: data}, time.Now(), ""
		} else {
			c.failure = safeDetail(err.Error())
		}
	}()
	limited, cancel := context.WithTimeout(ctx, c.ttl)
	defer cancel()
	if data, err = c.read(limited); err != nil && limited.Err() != nil {
		err = errors.New("reading the rules takes longer than the cache's TTL, so no copy is ever fresh")
	}
	return
}

// notice starts a new reading if a change has made the copy stale.
func (c *copier) notice(changes []feed.Change) {
	if c != nil && slices.ContainsFunc(changes, feed.Change.StalesRules) {
		select {
		case c.changed <- struct{}{}:
		default:
		}
	}
}

// take returns a new copy, once a poll has begun after it was read. The rules are read list by list,
// so a change meanwhile can leave a mixture of two states. That poll has then reported the change.
func (c *copier) take(pollStart time.Time) (rules *feed.Rules, failure string) {
	if c == nil {
		return nil, ""
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.finished.Before(pollStart) {
		rules, c.rules = c.rules, nil
	}
	return rules, c.failure
}
