package umaauthz

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"github.com/umaauthz/rbac/internal/check/capacity"
)

const (
	shadowBacklog = 1024
	shadowWorkers = 4
	shadowDrain   = time.Second // how long Close waits for the comparisons that are queued

	shadowLogBurst      = 100
	shadowLogsPerSecond = 10
)

// A shadow puts each question that the backend answered to a second engine, off the caller's path.
// It compares the engines alone: cache hits, overrides and the fallback are the same for both.
type shadow struct {
	timeout time.Duration
	logger  *slog.Logger
	logRate *rate.Limiter

	jobs    chan comparison
	closing chan struct{}
	once    sync.Once
	life    *lifetime // its own, because queued comparisons go on after the checks have ended

	agreed, disagreed, failed, dropped atomic.Uint64
}

type comparison struct {
	question
	allowed bool
}

func newShadow(cfg *Config) *shadow {
	s := &shadow{
		timeout: cfg.Timeout, logger: cfg.Logger, logRate: rate.NewLimiter(shadowLogsPerSecond, shadowLogBurst),
		jobs: make(chan comparison, shadowBacklog), closing: make(chan struct{}), life: newLifetime(),
	}
	for range shadowWorkers {
		s.life.start(s.work)
	}
	return s
}

func (s *shadow) close(ctx context.Context) {
	s.once.Do(func() { close(s.closing) })
	ctx, cancel := context.WithTimeout(ctx, shadowDrain)
	defer cancel()
	s.life.wait(ctx)
	s.life.end(ctx)
}

// compare never waits. It does nothing on a nil shadow.
func (s *shadow) compare(q *question, answer Answer) {
	if s == nil || answer.Token == TokenRejected {
		return
	}
	select {
	case s.jobs <- comparison{*q, answer.Allowed}:
	default:
		s.dropped.Add(1)
	}
}

func (s *shadow) work(ctx context.Context) {
	for ctx.Err() == nil {
		select {
		case job := <-s.jobs:
			s.settle(ctx, &job)
		case <-s.closing:
			if len(s.jobs) == 0 {
				return
			}
		}
	}
}

func (s *shadow) settle(ctx context.Context, job *comparison) {
	ctx, cancel := context.WithTimeout(ctx, s.timeout)
	defer cancel()
	answer, err := job.askShadow(ctx)
	message, detail := "the shadow engine disagrees", answer.Detail
	switch {
	case err != nil:
		s.failed.Add(1)
		message, detail = "the shadow engine gave no answer", err.Error()
	case (answer.Allowed && answer.Token != TokenRejected) == job.allowed:
		s.agreed.Add(1)
		return
	default:
		s.disagreed.Add(1)
	}
	if s.logRate.Allow() {
		var subject string
		if job.verified {
			subject = safeDetail(job.said.caller.Subject, job.token)
		}
		s.logger.Warn(message, "resource", job.key.Resource, "scope", job.key.Scope, "userId", subject,
			"engine", job.said.realm.engines.name(), "allowed", job.allowed,
			"shadow", job.said.realm.shadow.info.Name, "detail", safeDetail(detail, job.token))
	}
}

func (q *question) askShadow(ctx context.Context) (Answer, error) {
	engine := q.said.realm.shadow
	if engine.info.VerifiesTokens && q.token == "" {
		return Answer{}, errors.New("it needs a token, and the request had claims")
	}
	if q.key.Scope == NoScope && !engine.info.TakesNoScope {
		return Answer{}, errors.New("it needs a scope, and the request had none")
	}
	if !engine.info.VerifiesTokens && !q.verified {
		sure, err := q.said.realm.verify(ctx, q.token)
		if err != nil {
			return Answer{}, err
		}
		q.said, q.verified = q.said.realm.identity(sure), true
	}
	return engine.decide(ctx, func() (capacity.Party, <-chan struct{}) { return "comparisons", nil }, q.queryFor(engine), false)
}

func (s *shadow) status(name string) *ShadowStatus {
	return &ShadowStatus{Name: name, Agreed: s.agreed.Load(), Disagreed: s.disagreed.Load(), Failed: s.failed.Load(), Dropped: s.dropped.Load()}
}
