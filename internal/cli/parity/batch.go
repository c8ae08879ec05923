package parity

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/umaauthz/rbac/internal/cli/parity/runner"
	"github.com/umaauthz/rbac/internal/cli/parity/wire"
)

// A follower works out which case each request belongs to, for a runner that gets all its questions at
// once. Each case is preceded by a marker, which is a check whose token holds the number of that case.
// The marker's request shows the proxy how far the runner has come.
type follower struct {
	cases []Case

	mu       sync.Mutex
	reached  int // how many markers have come
	lost     bool
	requests [][]wire.Request
}

const markerPrefix = warmUp + "_"

func marker(number int) runner.Question {
	q := warmUpQuestion()
	q.ID = fmt.Sprint(markerPrefix, number)
	q.Token = q.ID
	return q
}

// markerOf returns the case number in a marker's request, or 0 for any other request.
func markerOf(r wire.Request) (number int) {
	if _, digits, found := strings.Cut(r.Header.Get("Authorization"), markerPrefix); found {
		number, _ = strconv.Atoi(digits)
	}
	return number
}

// place records a request under its case, and returns the condition that Keycloak should seem to be in
// for that case.
func (f *follower) place(r wire.Request) wire.Condition {
	f.mu.Lock()
	defer f.mu.Unlock()
	switch number := markerOf(r); {
	case number == f.reached+1 && number <= len(f.cases):
		f.reached = number
	case number == 0 && f.reached > 0:
		if i := f.reached - 1; len(f.requests[i]) < wire.MaxRecorded {
			f.requests[i] = append(f.requests[i], r)
		}
		return f.cases[f.reached-1].Keycloak
	case number != f.reached || number == 0:
		f.lost = true
	}
	return wire.Condition{Status: http.StatusUnauthorized}
}

// askAtOnce is askInTurn for a runner that answers only at the end of its input.
func (t *trial) askAtOnce(ctx context.Context, h *Helper, p *runner.Process, proxy *wire.Proxy) ([]step, error) {
	f := &follower{cases: t.Cases, requests: make([][]wire.Request, len(t.Cases))}
	var questions []runner.Question
	for i, q := range t.questions {
		questions = append(questions, marker(i+1), q)
	}
	proxy.Follow(func(r wire.Request) wire.Condition {
		if markerOf(r) == 1 && t.needsKeys() {
			t.awaitKeys(ctx, h, proxy) // Holding this request is the only way to make the runner wait.
		}
		return f.place(r)
	})
	answers, err := p.AskAll(ctx, questions)
	if err == nil {
		err = p.Finish(ctx)
	}
	if err != nil {
		return nil, err
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.lost || (f.reached > 0 && f.reached < len(t.Cases)) {
		return nil, errors.New("answers only at the end of its input, and did not send Keycloak its checks one by one, " +
			"so its requests cannot be told apart; make it answer each line as it comes and flush stdout")
	}
	steps := make([]step, len(t.Cases))
	for i := range steps {
		steps[i] = step{Answer: answers[2*i+1], requests: slices.Clone(f.requests[i])}
	}
	return steps, nil
}
