package umaauthz

import (
	"context"
	"errors"
	"slices"
	"strings"
	"sync"

	"github.com/umaauthz/rbac/internal/check/capacity"
)

// A panel is the engines that decide for one realm. Each one that covers a pair must allow it.
type panel struct {
	members []*member
	only    *member // if there is just one

	// These hold if they do for any member.
	needsToken, needsClaims, remote, limited, ignoresAttributes bool
	// batches is false if a remote member cannot batch. It would have to answer all pairs singly within one time limit.
	batches bool
}

func newPanel(members []*member) *panel {
	p := &panel{members: members, batches: slices.ContainsFunc(members, func(m *member) bool { return m.batcher != nil })}
	if len(members) == 1 {
		p.only = members[0]
	}
	for _, m := range members {
		p.needsToken = p.needsToken || m.info.VerifiesTokens
		p.needsClaims = p.needsClaims || !m.info.VerifiesTokens
		p.remote = p.remote || !m.info.InProcess
		p.limited = p.limited || m.resources != nil
		p.ignoresAttributes = p.ignoresAttributes || m.info.IgnoresAttributes
		p.batches = p.batches && (m.batcher != nil || m.info.InProcess)
	}
	return p
}

func (p *panel) covers(resource string) bool {
	return slices.ContainsFunc(p.members, func(m *member) bool { return m.covers(resource) })
}

// find returns the first member for which the test holds, or nil.
func (p *panel) find(test func(*member) bool) *member {
	if i := slices.IndexFunc(p.members, test); i >= 0 {
		return p.members[i]
	}
	return nil
}

// A ruling is what one member, or the whole panel, said of a pair.
type ruling struct {
	Result
	by *member // nil if the member does not cover the pair
}

// weight orders rulings, and the heaviest stands. A denial beats a lack of an answer, so that no
// fallback rule can pass over it. An invalid token beats a denial, so that no bootstrap rule can.
func (r *ruling) weight() int {
	switch {
	case r.isOutage():
		return 1
	case r.Err != nil:
		return 2
	case r.Answer.Token == TokenRejected:
		return 4
	case !r.Answer.Allowed:
		return 3
	}
	return 0
}

// weigh takes in a further member's ruling. The detail names all who allowed, or else the one whose ruling stands.
func (r *ruling) weigh(other ruling) {
	switch weight := other.weight(); {
	case other.by == nil:
	case r.by != nil && weight == 0 && r.weight() == 0:
		r.Answer.Detail += " and " + other.by.name
	case r.by != nil && weight <= r.weight():
	case other.Err != nil:
		*r = ruling{Result{Err: other.by.unanswered(other.Err)}, other.by}
	case weight == 0:
		*r = other
		r.Answer.Detail = "allowed by " + r.by.name
	default:
		*r = other
		r.Answer.Detail = strings.TrimSuffix("denied by "+r.by.name+": "+r.Answer.Detail, ": ")
	}
}

// decide waits for every member that covers the question's pair, however soon one of them denies.
func (p *panel) decide(ctx context.Context, who capacity.Classifier, q *question) (r ruling) {
	if p.only != nil {
		r.by = p.only
		r.Answer, r.Err = p.only.decide(ctx, who, q.queryFor(p.only.engine), q.inList)
		return r
	}
	return p.decideTogether(ctx, who, new(*q), []Pair{{Resource: q.key.Resource, Scope: q.key.Scope}})[0]
}

// decideAll gives a ruling for each pair. Only a panel of one fails as a whole, because the failure of
// one member must not hide another's denials.
func (p *panel) decideAll(ctx context.Context, who capacity.Classifier, q *question, pairs []Pair) ([]ruling, error) {
	if p.only == nil {
		return p.decideTogether(ctx, who, q, pairs), nil
	}
	results, err := p.only.decideAll(ctx, who, q.queryFor(p.only.engine), pairs)
	rulings := make([]ruling, len(results))
	for i, result := range results {
		rulings[i] = ruling{result, p.only}
	}
	return rulings, err
}

func (p *panel) decideTogether(ctx context.Context, who capacity.Classifier, q *question, pairs []Pair) []ruling {
	said := make([][]ruling, len(p.members))
	p.sideBySide(func(i int, m *member) { said[i] = m.rule(ctx, who, q, pairs) })
	rulings := make([]ruling, len(pairs))
	for _, own := range said {
		for i := range rulings {
			rulings[i].weigh(own[i])
		}
	}
	return rulings
}

// sideBySide runs the work for every member at once, and waits for all.
func (p *panel) sideBySide(work func(int, *member)) {
	var group sync.WaitGroup
	for i, m := range p.members[1:] {
		if p.remote {
			group.Go(func() { work(i+1, m) })
		} else {
			work(i+1, m)
		}
	}
	work(0, p.members[0])
	group.Wait()
}

// list returns the pairs that every member which covers them has listed. All members must be Listers.
func (p *panel) list(ctx context.Context, who capacity.Classifier, q *question) (granted []Pair, truncated bool, err error) {
	lists, cut, errs := make([][]Pair, len(p.members)), make([]bool, len(p.members)), make([]error, len(p.members))
	p.sideBySide(func(i int, m *member) { lists[i], cut[i], errs[i] = m.list(ctx, who, q.queryFor(m.engine)) })
	for i, failure := range errs {
		if failure != nil && (err == nil || errors.Is(failure, ErrInvalidToken) || errors.Is(err, ErrOutage)) {
			if err = failure; p.only == nil && !errors.Is(err, ErrInvalidToken) {
				err = p.members[i].unanswered(err)
			}
		}
	}
	if err != nil {
		return nil, false, err
	}
	listedBy := map[Pair]uint{} // a bit for each member
	for i, list := range lists {
		for _, pair := range list {
			listedBy[pair] |= 1 << i
		}
	}
	for pair, listed := range listedBy {
		held := p.covers(pair.Resource)
		for i, m := range p.members {
			held = held && (listed&(1<<i) != 0 || !m.covers(pair.Resource))
		}
		if held {
			granted = append(granted, pair)
		}
	}
	return granted, slices.Contains(cut, true), nil
}

// name is such as "keycloak+openfga".
func (p *panel) name() string {
	parts := make([]string, len(p.members))
	for i, m := range p.members {
		parts[i] = m.name
	}
	return strings.Join(parts, "+")
}
