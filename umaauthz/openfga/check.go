package openfga

import (
	"context"
	"errors"
	"fmt"

	"github.com/umaauthz/rbac/umaauthz"
)

// facts are the context and the contextual tuples that go with a question.
type facts struct {
	Context map[string]any `json:"context,omitempty"`
	Tuples  struct {
		Keys []Tuple `json:"tuple_keys"`
	} `json:"contextual_tuples,omitzero"`
}

type check struct {
	Key struct {
		User string `json:"user"`
		target
	} `json:"tuple_key"`
	facts
	ModelID       string `json:"authorization_model_id,omitempty"` // of a single check
	CorrelationID string `json:"correlation_id,omitempty"`         // of a batch's item
}

// Decide implements umaauthz.Backend.
func (b *Backend) Decide(ctx context.Context, q umaauthz.Query) (umaauthz.Answer, error) {
	c, err := b.checkOf(q)
	var reply struct{ Allowed *bool }
	if err == nil {
		c.ModelID = b.cfg.ModelID
		err = b.callStore(ctx, "/check", &c, &reply)
	}
	result := c.result(reply.Allowed, err)
	return result.Answer, result.Err
}

func (b *Backend) checkOf(q umaauthz.Query) (c check, err error) {
	if c.Key.User, c.facts, err = b.callerOf(q); err != nil {
		return c, err
	}
	c.Key.target, err = b.targetOf(q)
	return c, err
}

func (b *Backend) callerOf(q umaauthz.Query) (user string, f facts, err error) {
	if user, err = b.userOf(q); err != nil {
		return "", f, err
	}
	if f.Context, f.Tuples.Keys, err = splitAttributes(q.Attributes); err != nil || b.cfg.Tuples == nil {
		return user, f, err
	}
	more, err := b.cfg.Tuples(q, user)
	if err != nil {
		return "", f, fmt.Errorf("mapping the caller's tuples: %w", err)
	}
	f.Tuples.Keys = append(f.Tuples.Keys, more...)
	return user, f, nil
}

// result reads the outcome of a check, single or in a batch.
func (c *check) result(allowed *bool, err error) umaauthz.Result {
	if err != nil {
		var denied denial
		if errors.As(c.Key.explain(err), &denied) {
			return umaauthz.Result{Answer: umaauthz.Answer{Detail: string(denied)}}
		}
		return umaauthz.Result{Err: err}
	}
	switch {
	case allowed == nil:
		return umaauthz.Result{Err: errNotOpenFGA}
	case *allowed:
		return umaauthz.Result{Answer: umaauthz.Answer{Allowed: true}}
	}
	detail := "in OpenFGA, " + c.Key.User + " does not have the relation " + c.Key.Relation + " to " + c.Key.Object
	return umaauthz.Result{Answer: umaauthz.Answer{Detail: detail}}
}
