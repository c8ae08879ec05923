package authzen

import (
	"cmp"
	"context"
	"errors"

	"github.com/umaauthz/rbac/internal/base/safetext"
	"github.com/umaauthz/rbac/umaauthz"
)

var errNotEvaluated = errors.New(server + " reports an error in place of a decision; it may not know the type or action, so see its log")

// Decide implements umaauthz.Backend.
func (b *Backend) Decide(ctx context.Context, q umaauthz.Query) (umaauthz.Answer, error) {
	item, flaw := itemOf(umaauthz.Pair{Resource: q.Resource, Scope: q.Scope}, q.Attributes)
	if flaw = cmp.Or(callerFlaw(q), flaw); flaw != "" {
		return umaauthz.Answer{Detail: flaw}, nil
	}
	return b.evaluate(ctx, subjectOf(q), item)
}

func (b *Backend) evaluate(ctx context.Context, subject entity, item question) (umaauthz.Answer, error) {
	item.Subject = subject
	reply, err := b.call(ctx, b.base.String()+evaluationPath, item)
	if err != nil {
		return umaauthz.Answer{}, err
	}
	return b.readDecision(reply)
}

// readDecision reads a single reply, or one item of a batch's.
func (b *Backend) readDecision(fields map[string]any) (umaauthz.Answer, error) {
	allowed, isBool := fields["decision"].(bool)
	about, _ := fields["context"].(map[string]any)
	switch {
	case !isBool:
		return umaauthz.Answer{}, badReply(`has no "decision" that is true or false`)
	case about["error"] != nil:
		return umaauthz.Answer{}, errNotEvaluated
	case allowed:
		return umaauthz.Answer{Allowed: true}, nil
	}
	reason, _ := about["reason"].(string)
	return umaauthz.Answer{Detail: cmp.Or(safetext.Redact(reason, b.remote.Token), "the policy does not allow it, and gives no reason")}, nil
}
