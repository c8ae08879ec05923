package parity

import (
	"slices"
	"sync/atomic"
)

// An Invariant is one of the six things in which helpers must agree.
type Invariant string

// The invariants.
const (
	Outcome  Invariant = "outcome"
	Reason   Invariant = "reason"
	Cache    Invariant = "cache"
	Request  Invariant = "request"
	Audit    Invariant = "audit"
	Fallback Invariant = "fallback"
)

// Invariants lists them in the contract's order.
func Invariants() []Invariant { return []Invariant{Outcome, Reason, Cache, Request, Audit, Fallback} }

// A Report is the result of a run. Text that came from a helper is already redacted, cut and escaped.
type Report struct {
	Cases   int       `json:"cases"`
	Helpers []*Helper `json:"helpers"` // Go is first
	Stale   []Stale   `json:"stale"`

	mongo   bool
	caseIDs []string
}

// A Helper is how one implementation did.
type Helper struct {
	Name        string            `json:"name"`
	Compared    map[Invariant]int `json:"compared"` // cases
	Differences []Difference      `json:"differences"`
	Failure     *Failure          `json:"failure,omitempty"`
	// Stderr holds the latest lines from the scenarios in which it differed.
	Stderr []string `json:"stderr,omitempty"`
	// AtOnce says that it answers only at the end of its input, and so got each scenario whole.
	AtOnce bool `json:"atOnce,omitempty"`
	// Unconfirmed is set for a runner that does not confirm allows, if a case called for it.
	Unconfirmed *Unconfirmed `json:"unconfirmed,omitempty"`

	confirms    bool        // it has sent a confirmation
	keyless     atomic.Bool // it fetched no keys when it last could
	command     string
	answers     map[string]answered // by case
	wholeEvents int                 // cases in which all the fields of its event were compared
	seen        map[string]bool     // what it offered at least once, and what it left out
}

// A Difference is one field of one case in which a helper departs from Go, or Go from the contract.
type Difference struct {
	Case      string    `json:"case"`
	Invariant Invariant `json:"invariant"`
	Field     string    `json:"field"`
	Want      string    `json:"want"`
	Got       string    `json:"got"`
	Detail    string    `json:"detail,omitempty"` // the helper's own words
	Known     string    `json:"known,omitempty"`  // the reason given in the file of known differences
}

// A Failure is a runner that broke the protocol.
type Failure struct {
	Scenario string   `json:"scenario"`
	Case     string   `json:"case,omitempty"`
	Problem  string   `json:"problem"`
	Stderr   []string `json:"stderr"`
}

func newReport(opts Options) *Report {
	report := &Report{Stale: []Stale{}, mongo: opts.Mongo != nil}
	for _, scenario := range opts.Scenarios {
		report.Cases += len(scenario.Cases)
		for _, c := range scenario.Cases {
			report.caseIDs = append(report.caseIDs, c.ID)
		}
	}
	for _, r := range slices.Concat([]Runner{{Name: Go}}, opts.Runners) {
		h := &Helper{Name: r.Name, Compared: map[Invariant]int{}, Differences: []Difference{}, command: r.Command, answers: map[string]answered{}, seen: map[string]bool{}}
		for _, invariant := range Invariants() {
			h.Compared[invariant] = 0
		}
		report.Helpers = append(report.Helpers, h)
	}
	return report
}

// Compared reports whether the run compared any answer with another. If the helpers refused every name
// or token without asking Keycloak, their agreement proves nothing, unless a case expects that
// refusal.
func (r *Report) Compared() bool {
	decided := func(h *Helper) bool { return h.Compared[Outcome]+h.Compared[Fallback] > 0 }
	library := r.Helpers[0]
	return decided(library) || (library.Compared[Request] > 0 && slices.ContainsFunc(r.Helpers, decided))
}

// Passed reports whether something was compared, and nothing is amiss.
func (r *Report) Passed() bool {
	return r.Compared() && len(r.Stale) == 0 && !slices.ContainsFunc(r.Helpers, func(h *Helper) bool {
		return h.Failure != nil || slices.ContainsFunc(h.Differences, func(d Difference) bool { return d.Known == "" })
	})
}

// Differing counts the cases that break an invariant. fresh counts those with a new difference, and
// known those with only known differences.
func (h *Helper) Differing(invariant Invariant) (fresh, known int) {
	isFresh := map[string]bool{}
	for _, d := range h.Differences {
		if d.Invariant == invariant && d.Case != Always {
			isFresh[d.Case] = isFresh[d.Case] || d.Known == ""
		}
	}
	for _, yes := range isFresh {
		if yes {
			fresh++
		}
	}
	return fresh, len(isFresh) - fresh
}

// What a helper may leave out.
const (
	fieldReason   = "reason"
	fieldSource   = "source"
	fieldCacheKey = "cacheKey"
	printedEvents = "printed audit events"
	storedEvents  = "audit events in MongoDB"
	cacheHits     = "cache hits"
)

// NotCompared lists what the helper never offered, or no case called for.
func (r *Report) NotCompared(h *Helper) []string {
	missing := []string{}
	if h.Failure != nil {
		return missing
	}
	for _, what := range []string{fieldReason, fieldSource, fieldCacheKey, cacheHits, printedEvents, storedEvents} {
		switch {
		case what == storedEvents && !r.mongo:
		case !h.seen[what]:
			missing = append(missing, what)
		case h.seen["no "+what]:
			missing = append(missing, what+" in some cases")
		}
	}
	return missing
}

// offered notes whether something optional was there, and returns that.
func (h *Helper) offered(what string, there bool) bool {
	if !there {
		what = "no " + what
	}
	h.seen[what] = true
	return there
}
