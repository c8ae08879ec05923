package login

import (
	"context"
	"math"
	"time"
)

// NeverRetry makes a Source keep its first failure for good, so that a wrong password is tried
// only once and cannot lock the account.
const NeverRetry time.Duration = math.MaxInt64

// renewBefore leaves a token enough time to reach the server. A token that lives for less than
// twice this long is renewed halfway through its life.
const renewBefore = 30 * time.Second

// A Source hands out an access token. It logs in on first use, shortly before the token expires,
// and after a server has refused the token. It is safe for concurrent use, and runs only one
// login at a time.
type Source struct {
	login      func(context.Context) (Token, error)
	retryAfter time.Duration

	// lock guards the fields below. It is a channel so that a waiting caller can give up.
	lock     chan struct{}
	token    string
	renewAt  time.Time // zero if the token's lifetime is unknown
	err      error
	failedAt time.Time
}

// NewSource returns a Source that gets its tokens from login, which usually calls Do. A token
// without ExpiresIn is kept until it is refused. After a failed login, the Source returns the
// same error until retryAfter has passed.
func NewSource(login func(context.Context) (Token, error), retryAfter time.Duration) *Source {
	return &Source{login: login, retryAfter: retryAfter, lock: make(chan struct{}, 1)}
}

// Fixed returns a Source that always hands out the given token.
func Fixed(token string) *Source {
	return NewSource(func(context.Context) (Token, error) { return Token{AccessToken: token}, nil }, NeverRetry)
}

// Token returns the current access token, and logs in first if necessary.
func (s *Source) Token(ctx context.Context) (string, error) { return s.replace(ctx, "") }

// Use calls send with the current token. If send reports that the server refused the token, Use calls it
// once more with a new one. It returns the error of the last call, or that of a failed login.
func (s *Source) Use(ctx context.Context, send func(token string) (refused bool, err error)) (err error) {
	token, refused := "", true
	for try := 0; try < 2 && refused; try++ {
		if token, err = s.replace(ctx, token); err != nil {
			return err
		}
		refused, err = send(token)
	}
	return err
}

// replace is Token for a caller whose token a server has just refused. When several callers
// report the same token, the first one logs in and the others get the new token.
func (s *Source) replace(ctx context.Context, refused string) (string, error) {
	select {
	case s.lock <- struct{}{}:
		defer func() { <-s.lock }()
	case <-ctx.Done():
		return "", ctx.Err()
	}
	now := time.Now()
	switch {
	case s.err != nil && now.Sub(s.failedAt) < s.retryAfter:
		return "", s.err
	case s.token != "" && s.token != refused && (s.renewAt.IsZero() || now.Before(s.renewAt)):
		return s.token, nil
	}

	s.token, s.renewAt, s.err = "", time.Time{}, nil
	token, err := s.login(ctx)
	if err != nil {
		if ctx.Err() == nil { // One caller that gives up must not make the others fail.
			s.err, s.failedAt = err, time.Now()
		}
		return "", err
	}
	s.token = token.AccessToken
	if life := time.Duration(token.ExpiresIn) * time.Second; life > 0 {
		s.renewAt = now.Add(life - min(renewBefore, life/2))
	}
	return s.token, nil
}
