package paritycmd

import (
	"fmt"
	"strings"

	"github.com/umaauthz/rbac/internal/cli/app"
	"github.com/umaauthz/rbac/internal/cli/junit"
	"github.com/umaauthz/rbac/internal/cli/parity"
)

type jsonReport struct {
	Version int                 `json:"version"`
	Passed  bool                `json:"ok"`
	StandIn bool                `json:"standIn"`
	Cases   int                 `json:"cases"`
	Helpers []jsonHelper        `json:"helpers"`
	Between []parity.RunnerPair `json:"between"`
	Stale   []parity.Stale      `json:"stale"`
}

type jsonHelper struct {
	*parity.Helper
	NotCompared []string `json:"notCompared"`
}

func toJSON(target *target, report *parity.Report) jsonReport {
	out := jsonReport{Version: 1, Passed: report.Passed(), StandIn: target.standIn, Cases: report.Cases, Between: report.Between(), Stale: report.Stale}
	for _, h := range report.Helpers {
		out.Helpers = append(out.Helpers, jsonHelper{h, report.NotCompared(h)})
	}
	return out
}

// toJUnit has a suite for each helper, with a test for each invariant.
func toJUnit(a *app.App, report *parity.Report) (suites []junit.Suite) {
	for _, h := range report.Helpers {
		suite := junit.Suite{Name: "parity." + h.Name}
		for _, invariant := range parity.Invariants() {
			test := invariantTest(a, h, invariant)
			test.Class, test.Name = suite.Name, string(invariant)
			suite.Cases = append(suite.Cases, test)
		}
		if u := h.Unconfirmed; u != nil {
			suite.Cases = append(suite.Cases, junit.Case{
				Class: suite.Name, Name: "confirmation", Outcome: junit.Skipped, Message: describeUnconfirmed(u), Detail: unconfirmedDetail(a, u),
			})
		}
		suites = append(suites, suite)
	}
	run := junit.Suite{Name: "parity"}
	for _, s := range report.Stale {
		name := a.Safe(fmt.Sprintf("known: %s %s %s %s", s.Runner, s.Invariant, s.Field, s.Case))
		run.Cases = append(run.Cases, junit.Case{Class: run.Name, Name: name, Outcome: junit.Failed, Message: a.Safe(describeStale(s))})
	}
	if !report.Compared() {
		run.Cases = append(run.Cases, junit.Case{Class: run.Name, Name: "compared", Outcome: junit.Failed, Message: nothingCompared})
	}
	if len(run.Cases) > 0 {
		suites = append(suites, run)
	}
	return suites
}

func unconfirmedDetail(a *app.App, u *parity.Unconfirmed) string {
	lines := []string{howToConfirm}
	for _, id := range u.WrongAllows {
		lines = append(lines, a.Safe(id)+": wrong allow")
	}
	for _, id := range u.Cases {
		lines = append(lines, a.Safe(id)+": no confirmation")
	}
	return strings.Join(lines, "\n")
}

func invariantTest(a *app.App, h *parity.Helper, invariant parity.Invariant) junit.Case {
	var details []string
	if f := h.Failure; f != nil {
		for _, line := range f.Stderr {
			details = append(details, "stderr: "+a.Safe(line))
		}
		return junit.Case{Outcome: junit.Errored, Message: a.Safe(describeFailure(f)), Detail: strings.Join(details, "\n")}
	}
	for _, d := range h.Differences {
		if d.Invariant == invariant && d.Known == "" {
			details = append(details, a.Safe(fmt.Sprintf("%s: %s: want %s; got %s", d.Case, d.Field, d.Want, d.Got)))
			if d.Detail != "" {
				details = append(details, "  it says: "+a.Safe(d.Detail))
			}
		}
	}
	switch {
	case len(details) > 0:
		return junit.Case{Outcome: junit.Failed, Message: cell(h, invariant), Detail: strings.Join(details, "\n")}
	case h.Compared[invariant] == 0:
		return junit.Case{Outcome: junit.Skipped, Message: cell(h, invariant)}
	}
	return junit.Case{Outcome: junit.Passed}
}
