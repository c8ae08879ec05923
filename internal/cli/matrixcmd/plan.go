package matrixcmd

import (
	"context"
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/umaauthz/rbac/internal/cli/app"
	"github.com/umaauthz/rbac/internal/cli/personas"
	"github.com/umaauthz/rbac/internal/cli/progress"
	"github.com/umaauthz/rbac/internal/guard/matrix"
)

// A target is what a matrix is checked against.
type target interface {
	name() string
	// question says what to ask for one cell, or why it cannot be asked.
	question(row *matrix.Row, e matrix.Expectation) (q question, skip string)
	// expected describes what the cell expects, in the same words as an answer.
	expected(e matrix.Expectation) string
	ask(ctx context.Context, token string, q question) answer
	meets(e matrix.Expectation, got answer) bool
	close(ctx context.Context)
}

// A question is one request. Cells with equal questions share an answer.
type question struct {
	persona         string
	resource, scope string // for an engine
	method, path    string // for a service
	changesBy       string // the row's id if the request changes something, so that no other row shares it
}

type answer struct {
	got, detail string
	baseline    string // in a comparison, what the engine in use said
	allowed     bool
	silent      bool // the target gave no verdict
}

// An exchange is a question and what came of it.
type exchange struct {
	question
	wantsSilence bool // a cell expects an outage
	answer
	err  error // why it was not asked
	time time.Duration
}

// A cell is one persona on one row. It has an exchange, or else an outcome and a note.
type cell struct {
	row      *matrix.Row
	want     matrix.Expectation
	exchange *exchange
	outcome  outcome
	note     string
}

// A plan is a matrix laid out for one target.
type plan struct {
	target    target
	cells     []cell
	exchanges []*exchange
	silences  atomic.Int64 // how many questions in a row unexpectedly got no answer
}

func newPlan(t target, m *matrix.Matrix, opts *runOptions) *plan {
	p := &plan{target: t, cells: make([]cell, 0, len(m.Rows)*len(m.Personas))}
	known := map[question]*exchange{}
	wants := map[string]matrix.Expectation{}
	for i := range m.Rows {
		row := &m.Rows[i]
		clear(wants)
		for _, e := range row.Expectations {
			wants[e.Persona] = e
		}
		for _, persona := range m.Personas {
			c := cell{row: row, want: wants[persona]}
			c.want.Persona = persona
			if c.outcome, c.note = opts.leftOut(row, c.want); c.note == "" {
				p.place(&c, known)
			}
			p.cells = append(p.cells, c)
		}
	}
	return p
}

// leftOut says why a cell is not checked against any target. The note is empty if the cell is
// checked.
func (o *runOptions) leftOut(row *matrix.Row, e matrix.Expectation) (_ outcome, note string) {
	switch {
	case row.Pending && !o.includePending:
		return pending, "migration_status is pending; --include-pending checks these"
	case e.Status == 0 && o.against == "":
		return skipped, "the row has no expectation for the persona"
	case e.SkipReason != "":
		return skipped, "skip_reason: " + e.SkipReason
	case len(o.only) > 0 && !slices.Contains(o.only, e.Persona):
		return skipped, "the persona is not in --only"
	}
	return "", ""
}

func (p *plan) place(c *cell, known map[question]*exchange) {
	q, skip := p.target.question(c.row, c.want)
	if skip != "" {
		c.outcome, c.note = skipped, skip
		return
	}
	if known[q] == nil {
		known[q] = &exchange{question: q}
		p.exchanges = append(p.exchanges, known[q])
	}
	c.exchange = known[q]
	_, reason, _ := c.want.Decision()
	c.exchange.wantsSilence = c.exchange.wantsSilence || onlyInOutage(reason)
}

// personasAsked lists the personas that have a cell to check. The others need no credentials.
func personasAsked(m *matrix.Matrix, plans []*plan) []string {
	asked := map[string]bool{}
	for _, p := range plans {
		for _, x := range p.exchanges {
			asked[x.persona] = true
		}
	}
	return slices.DeleteFunc(slices.Clone(m.Personas), func(name string) bool { return !asked[name] })
}

// ask sends the questions that only read, several at once. Those that change something
// follow one by one in the file's order, so that a run is repeatable.
func (p *plan) ask(ctx context.Context, a *app.App, who *personas.Set, concurrency int) {
	bar := progress.Start(a, p.target.name(), len(p.exchanges))
	defer bar.Stop()
	var reads, changes []*exchange
	for _, x := range p.exchanges {
		if x.changesBy == "" {
			reads = append(reads, x)
		} else {
			changes = append(changes, x)
		}
	}
	do := func(x *exchange) {
		p.askOne(ctx, who, x)
		bar.Step()
	}
	each(ctx, reads, concurrency, do)
	each(ctx, changes, 1, do)
}

// maxSilences is how many questions in a row may go unanswered before the run stops asking.
// Otherwise a target that hangs would cost one time-out for each of thousands of questions.
const maxSilences = 16

func (p *plan) askOne(ctx context.Context, who *personas.Set, x *exchange) {
	if p.silences.Load() >= maxSilences {
		x.err = errors.New("not asked, because too many requests in a row got no answer")
		return
	}
	token, err := who.Token(ctx, x.persona)
	if err != nil {
		x.err = err
		return
	}
	start := time.Now()
	x.answer = p.target.ask(ctx, token, x.question)
	x.time = time.Since(start)
	if !x.silent {
		p.silences.Store(0)
	} else if !x.wantsSilence {
		p.silences.Add(1)
	}
}

func each[T any](ctx context.Context, items []T, workers int, do func(T)) {
	var next atomic.Int64
	var group sync.WaitGroup
	for range min(workers, len(items)) {
		group.Go(func() {
			for i := next.Add(1) - 1; i < int64(len(items)) && ctx.Err() == nil; i = next.Add(1) - 1 {
				do(items[i])
			}
		})
	}
	group.Wait()
}
