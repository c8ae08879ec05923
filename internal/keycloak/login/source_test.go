package login

import (
	"context"
	"errors"
	"strconv"
	"sync"
	"testing"
	"testing/synctest"
	"time"
)

// numbered returns a Source whose tokens are "1", "2" and so on. The login numbered failing fails.
func numbered(expiresIn int64, failing int, retryAfter time.Duration) *Source {
	logins := 0
	return NewSource(func(context.Context) (Token, error) {
		if logins++; logins == failing {
			return Token{}, errors.New("refused")
		}
		return Token{AccessToken: strconv.Itoa(logins), ExpiresIn: expiresIn}, nil
	}, retryAfter)
}

func TestRenewal(t *testing.T) {
	type step struct {
		wait time.Duration // in seconds
		want string        // empty for an error
	}
	for name, c := range map[string]struct {
		expiresIn  int64
		failing    int
		retryAfter time.Duration
		steps      []step
	}{
		"a failure is kept":    {300, 3, NeverRetry, []step{{0, "1"}, {269, "1"}, {2, "2"}, {300, ""}, {300, ""}}},
		"a failure is retried": {300, 1, time.Minute, []step{{0, ""}, {59, ""}, {1, "2"}, {1, "2"}}},
		"a short life":         {10, 0, NeverRetry, []step{{0, "1"}, {4, "1"}, {1, "2"}}},
		"an unknown life":      {0, 0, NeverRetry, []step{{0, "1"}, {86400, "1"}}},
	} {
		synctest.Test(t, func(t *testing.T) {
			s := numbered(c.expiresIn, c.failing, c.retryAfter)
			for _, step := range c.steps {
				time.Sleep(step.wait * time.Second)
				if token, err := s.Token(t.Context()); token != step.want || (err != nil) != (token == "") {
					t.Errorf("%s, after %d more seconds: got %q, %v; want %q", name, step.wait, token, err, step.want)
				}
			}
		})
	}
}

func TestRefusedTokenIsReplacedOnce(t *testing.T) {
	s := numbered(300, 0, NeverRetry)
	var callers sync.WaitGroup
	for range 20 {
		callers.Go(func() {
			last := ""
			err := s.Use(t.Context(), func(token string) (bool, error) {
				last = token
				return token == "1", nil
			})
			if last != "2" || err != nil {
				t.Errorf("got %q, %v; want the second token", last, err)
			}
		})
	}
	callers.Wait()

	err := s.Use(t.Context(), func(token string) (bool, error) { return true, errors.New(token) })
	if err == nil || err.Error() != "3" {
		t.Errorf("got %v, want the refusal of the third token and no further try", err)
	}
}

func TestCallersThatGiveUpDoNotAffectOthers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := NewSource(func(ctx context.Context) (Token, error) {
			select {
			case <-ctx.Done():
				return Token{}, ctx.Err()
			case <-time.After(time.Minute):
				return Token{AccessToken: "slow"}, nil
			}
		}, NeverRetry)
		// The first caller gives up during its login, and the second while it waits for the first.
		for _, patience := range []time.Duration{10 * time.Second, time.Second} {
			go func() {
				ctx, cancel := context.WithTimeout(t.Context(), patience)
				defer cancel()
				began := time.Now()
				if _, err := s.Token(ctx); !errors.Is(err, context.DeadlineExceeded) || time.Since(began) != patience {
					t.Errorf("got %v after %v, want a time-out after %v", err, time.Since(began), patience)
				}
			}()
			synctest.Wait()
		}
		if token, err := s.Token(t.Context()); token != "slow" || err != nil {
			t.Errorf("got %q, %v", token, err)
		}
	})
}
