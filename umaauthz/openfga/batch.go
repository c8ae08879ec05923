package openfga

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"sync"

	"github.com/umaauthz/rbac/internal/base/httpx"
	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/umaauthz"
)

const (
	defaultBatchLimit = 50
	// Each item repeats the attributes. The server takes about 600 KB, in an encoding that can be
	// over five times as long as JSON.
	maxBatchBytes = 100 << 10
)

var errLongBatch = errors.New("OpenFGA did not finish the batch in time; ask about fewer pairs, or raise " + settings.Timeout)

// An item is a check in a batch, and the place for its result.
type item struct {
	check
	encoded json.RawMessage
	out     *umaauthz.Result
}

// DecideAll implements umaauthz.Batcher.
func (b *Backend) DecideAll(ctx context.Context, q umaauthz.Query, pairs []umaauthz.Pair) ([]umaauthz.Result, error) {
	results := make([]umaauthz.Result, len(pairs))
	open := b.itemsOf(q, pairs, results)
	for answered := false; len(open) > 0; {
		part := open[:b.fitting(open)]
		err := b.decidePart(ctx, part)
		switch {
		case b.learnLimit(err, len(part)):
			continue
		case answered && ctx.Err() != nil:
			err = errLongBatch // This is not an outage, because the earlier parts used up the time.
		}
		if err != nil {
			for _, it := range open {
				*it.out = umaauthz.Result{Err: err}
			}
			break
		}
		open, answered = open[len(part):], true
	}
	return results, nil
}

// itemsOf returns the checks to send, and fills in the results of the others.
func (b *Backend) itemsOf(q umaauthz.Query, pairs []umaauthz.Pair, results []umaauthz.Result) (open []item) {
	for i, pair := range pairs {
		q.Resource, q.Scope = pair.Resource, pair.Scope
		c, err := b.checkOf(q)
		c.CorrelationID = strconv.Itoa(i)
		var encoded []byte
		if err == nil {
			encoded, err = json.Marshal(&c)
		}
		if err != nil {
			results[i] = c.result(nil, err)
			continue
		}
		open = append(open, item{c, encoded, &results[i]})
	}
	return open
}

// fitting returns how many of the items fit in one request. That is always at least one.
func (b *Backend) fitting(items []item) int {
	n, size := min(len(items), int(b.batchLimit.Load())), 0
	for i := range n {
		if size += len(items[i].encoded); size > maxBatchBytes {
			return max(i, 1)
		}
	}
	return n
}

// learnLimit lowers the batch size if err is the server's refusal of too large a batch, and reports
// whether it did. That message is the only place where the server reveals its limit.
func (b *Backend) learnLimit(err error, sent int) bool {
	var refused *refusal
	if !errors.As(err, &refused) {
		return false
	}
	text, found := strings.CutPrefix(refused.message, fmt.Sprintf("batchCheck received %d checks, the maximum allowed is ", sent))
	limit, _ := strconv.Atoi(text)
	if !found || limit < 1 || limit >= sent {
		return false
	}
	b.batchLimit.Store(int64(limit))
	return true
}

type itemReply struct {
	Allowed *bool
	Error   *struct {
		Input    string `json:"input_error"`
		Internal string `json:"internal_error"`
		Message  string
	}
}

func (b *Backend) decidePart(ctx context.Context, part []item) error {
	request := struct {
		Checks  []json.RawMessage `json:"checks"`
		ModelID string            `json:"authorization_model_id,omitempty"`
	}{ModelID: b.cfg.ModelID}
	for _, it := range part {
		request.Checks = append(request.Checks, it.encoded)
	}
	var reply struct{ Result map[string]itemReply }
	if err := b.callStore(ctx, "/batch-check", request, &reply); err != nil {
		return err
	}
	down := sync.OnceValue(func() bool { return b.down(ctx) })
	for _, it := range part {
		said := reply.Result[it.CorrelationID]
		*it.out = it.result(said.Allowed, b.itemError(said, down))
	}
	return nil
}

// itemError gives the error that a single check would have had.
func (b *Backend) itemError(said itemReply, down func() bool) error {
	switch {
	case said.Error == nil:
		return nil
	case said.Error.Internal == "":
		return b.refusal(http.StatusBadRequest, said.Error.Input, said.Error.Message)
	}
	refused := b.refusal(http.StatusInternalServerError, said.Error.Internal, said.Error.Message)
	if refused.serverFault() && down() {
		return httpx.Outage("%v", refused)
	}
	return refused
}
