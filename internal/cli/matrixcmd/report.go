package matrixcmd

import (
	"cmp"
	"fmt"
	"time"

	"github.com/umaauthz/rbac/internal/base/safetext"
	"github.com/umaauthz/rbac/internal/cli/app"
	"github.com/umaauthz/rbac/internal/cli/junit"
	"github.com/umaauthz/rbac/internal/cli/personas"
	"github.com/umaauthz/rbac/umaauthz"
)

type outcome string

const (
	passed   outcome = "passed"
	failed   outcome = "failed"
	noAnswer outcome = "noAnswer"
	skipped  outcome = "skipped"
	pending  outcome = "pending"
)

// counts holds numbers of cells. A cell is one persona on one row.
type counts struct {
	Passed   int `json:"passed"`
	Failed   int `json:"failed"`
	NoAnswer int `json:"noAnswer"`
	Skipped  int `json:"skipped"`
	Pending  int `json:"pending"`
}

func (n *counts) add(o outcome) {
	switch o {
	case passed:
		n.Passed++
	case noAnswer:
		n.NoAnswer++
	case skipped:
		n.Skipped++
	case pending:
		n.Pending++
	default:
		n.Failed++
	}
}

// A report is the output of --json.
type report struct {
	Version int    `json:"version"`
	OK      bool   `json:"ok"`
	File    string `json:"file"`
	// In a comparison, a result's Expected is what Provider said, and its Got what Against said.
	Provider string `json:"provider,omitempty"`
	Against  string `json:"against,omitempty"`
	counts
	Targets []summary `json:"targets"`
	Results []result  `json:"results"`
}

type summary struct {
	Target string `json:"target"`
	counts
	Requests int `json:"requests"`
}

func (s summary) checkedNothing() bool { return s.Passed+s.Failed+s.NoAnswer == 0 }

type result struct {
	Target   string  `json:"target"`
	ID       string  `json:"id"`
	Line     int     `json:"line"`
	Persona  string  `json:"persona"`
	Asked    string  `json:"asked,omitempty"`
	Outcome  outcome `json:"outcome"`
	Expected string  `json:"expected,omitempty"`
	Got      string  `json:"got,omitempty"`
	Detail   string  `json:"detail,omitempty"`

	time time.Duration
}

func newReport(a *app.App, file string, plans []*plan) *report {
	r := &report{Version: 1, File: file, Results: make([]result, 0, len(plans)*len(plans[0].cells))}
	for _, p := range plans {
		if c, ok := p.target.(*comparison); ok {
			r.Provider, r.Against = c.inUse.name(), c.other.name()
		}
		s := summary{Target: p.target.name()}
		for _, x := range p.exchanges {
			if x.err != nil {
				x.detail = x.err.Error()
			} else {
				s.Requests++
			}
			x.detail = a.Safe(x.detail)
		}
		for _, c := range p.cells {
			result := judge(p.target, c)
			r.Results = append(r.Results, result)
			r.add(result.Outcome)
			s.add(result.Outcome)
			if c.exchange != nil {
				c.exchange.time = 0 // Cells that share a request count its time once.
			}
		}
		r.Targets = append(r.Targets, s)
	}
	r.OK = r.verdict() == nil
	return r
}

func judge(t target, c cell) result {
	r := result{
		Target: t.name(), ID: c.row.ID, Line: cmp.Or(c.want.Line, c.row.Line), Persona: c.want.Persona,
		Outcome: c.outcome, Detail: c.note,
	}
	x := c.exchange
	if x == nil {
		return r
	}
	r.Asked, r.Expected, r.Got, r.Detail, r.time = x.String(), cmp.Or(x.baseline, t.expected(c.want)), x.got, x.detail, x.time
	switch {
	case personas.Refused(x.err):
		r.Outcome = failed
	case x.err == nil && t.meets(c.want, x.answer):
		r.Outcome = passed
	case x.err != nil, x.silent:
		r.Outcome = noAnswer
	default:
		r.Outcome = failed
	}
	return r
}

func (q question) String() string {
	if q.method != "" {
		return q.method + " " + q.path
	}
	return umaauthz.Pair{Resource: q.resource, Scope: q.scope}.String()
}

// verdict returns the exit code. A missing answer takes precedence over a failure, because the run
// is incomplete. The exception is a comparison, where one difference already shows that the engines
// differ.
func (r *report) verdict() error {
	if r.Against != "" && r.Failed > 0 {
		return app.Failed
	}
	if r.NoAnswer > 0 {
		return app.NoAnswer
	}
	for _, s := range r.Targets {
		if s.Failed > 0 || s.checkedNothing() {
			return app.Failed
		}
	}
	return nil
}

func (r *report) contrast(of result) string {
	if r.Against != "" {
		return fmt.Sprintf("%s says %s, %s says %s", r.Provider, of.Expected, r.Against, of.Got)
	}
	return fmt.Sprintf("expected %s, got %s", of.Expected, of.Got)
}

// message says why a result did not pass.
func (r *report) message(of result) string {
	if of.Got == "" {
		return of.Detail
	}
	text := of.Asked + ": " + r.contrast(of)
	if of.Detail != "" {
		text += " (" + of.Detail + ")"
	}
	return text
}

func (r *report) suites() []junit.Suite {
	outcomes := map[outcome]junit.Outcome{
		passed: junit.Passed, failed: junit.Failed, noAnswer: junit.Errored, skipped: junit.Skipped, pending: junit.Skipped,
	}
	suites := make([]junit.Suite, len(r.Targets))
	for i, s := range r.Targets {
		suite := junit.Suite{Name: "matrix." + s.Target}
		for _, result := range r.Results {
			if result.Target == s.Target {
				suite.Cases = append(suite.Cases, junit.Case{
					Class: suite.Name + "." + result.ID, Name: result.Persona,
					Outcome: outcomes[result.Outcome], Message: safetext.Redact(r.message(result)), Time: result.time,
				})
			}
		}
		if s.checkedNothing() { // A CI system would show a report with only skipped cases as a success.
			suite.Cases = append(suite.Cases, junit.Case{Class: suite.Name, Name: "something was checked", Outcome: junit.Failed, Message: "nothing was checked"})
		}
		suites[i] = suite
	}
	return suites
}
