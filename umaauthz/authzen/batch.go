package authzen

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/umaauthz"
)

const (
	maxBatch = 50 // the default limit of both Cerbos and OpenFGA
	// Each item repeats the attributes, and a server that hangs up on a large body looks like an outage.
	maxBatchAttributes = 100 << 10
	singlesAtOnce      = 8
)

var errLongBatch = errors.New(server + " did not finish the batch in time; ask about fewer pairs, or raise " + settings.Timeout)

// A slot is a question in a batch, and the place for its result.
type slot struct {
	question
	out *umaauthz.Result
}

// DecideAll implements umaauthz.Batcher.
func (b *Backend) DecideAll(ctx context.Context, q umaauthz.Query, pairs []umaauthz.Pair) ([]umaauthz.Result, error) {
	attributes, err := json.Marshal(q.Attributes)
	if err != nil {
		return nil, fmt.Errorf("the attributes do not encode as JSON: %w", err)
	}
	results := make([]umaauthz.Result, len(pairs))
	open, size := slotsOf(q, pairs, results), min(max(maxBatchAttributes/len(attributes), 1), maxBatch)
	for done := 0; done < len(open); done += size {
		err := b.decidePart(ctx, subjectOf(q), open[done:min(done+size, len(open))])
		if err == nil {
			continue
		}
		if done > 0 {
			err = afterAnswers(ctx, err)
		}
		for _, s := range open[done:] {
			s.out.Err = err
		}
		break
	}
	return results, nil
}

// slotsOf returns the questions to send, and fills in the results of the others.
func slotsOf(q umaauthz.Query, pairs []umaauthz.Pair, results []umaauthz.Result) (open []slot) {
	ofCaller := callerFlaw(q)
	for i, pair := range pairs {
		item, flaw := itemOf(pair, q.Attributes)
		if results[i].Answer.Detail = cmp.Or(ofCaller, flaw); results[i].Answer.Detail == "" {
			open = append(open, slot{item, &results[i]})
		}
	}
	return open
}

// decidePart fills in every slot, or else none and returns an error.
func (b *Backend) decidePart(ctx context.Context, subject entity, part []slot) error {
	reply, err := b.call(ctx, b.base.String()+evaluationsPath, map[string]any{"subject": subject, "evaluations": part})
	if singlesMayWork(err) {
		b.decideEach(ctx, subject, part)
		return nil
	} else if err != nil {
		return err
	}
	// Only its place ties a decision to its question, so a list of another length is of no use at all.
	decisions, _ := reply["evaluations"].([]any)
	if len(decisions) != len(part) {
		return badReply(fmt.Sprintf("has %d decisions for %d questions", len(decisions), len(part)))
	}
	for i, s := range part {
		fields, _ := decisions[i].(map[string]any)
		s.out.Answer, s.out.Err = b.readDecision(fields)
	}
	return nil
}

// singlesMayWork reports whether the server may lack batches, have a lower limit on them, or have failed on
// only one item.
func singlesMayWork(err error) bool {
	refused, ok := errors.AsType[*refusal](err)
	return ok && slices.Contains([]int{
		http.StatusNotFound, http.StatusMethodNotAllowed, http.StatusNotImplemented,
		http.StatusBadRequest, http.StatusRequestEntityTooLarge, http.StatusUnprocessableEntity, http.StatusInternalServerError,
	}, refused.status)
}

func (b *Backend) decideEach(ctx context.Context, subject entity, part []slot) {
	var group errgroup.Group
	group.SetLimit(singlesAtOnce)
	for _, s := range part {
		group.Go(func() error {
			answer, err := b.evaluate(ctx, subject, s.question)
			*s.out = umaauthz.Result{Answer: answer, Err: afterAnswers(ctx, err)}
			return nil
		})
	}
	_ = group.Wait()
}

// afterAnswers is for a request that followed answered ones. Those used up the time, so running out of it
// is no outage. Otherwise a caller could open the fallback with a long batch.
func afterAnswers(ctx context.Context, err error) error {
	if err != nil && errors.Is(ctx.Err(), context.DeadlineExceeded) {
		return errLongBatch
	}
	return err
}
