// Package junit writes test results in the XML that CI systems show.
package junit

import (
	"encoding/xml"
	"strconv"
	"time"

	"github.com/umaauthz/rbac/internal/base/safetext"
	"github.com/umaauthz/rbac/internal/base/textfile"
)

// An Outcome is how a case ended. The zero Outcome is an error, so that nothing passes by default.
type Outcome int

// The outcomes.
const (
	Errored Outcome = iota // it could not be judged
	Failed
	Skipped
	Passed
)

// A Suite is a named group of cases.
type Suite struct {
	Name  string
	Cases []Case
}

// A Case is one test. The caller keeps secrets out of its texts.
type Case struct {
	Class, Name string
	Outcome     Outcome
	Message     string // one line: why it did not pass
	Detail      string // any number of lines; default Message
	Time        time.Duration
}

type counts struct {
	Tests    int `xml:"tests,attr"`
	Failures int `xml:"failures,attr"`
	Errors   int `xml:"errors,attr"`
	Skipped  int `xml:"skipped,attr"`
}

type xmlReport struct {
	XMLName xml.Name `xml:"testsuites"`
	counts
	Suites []xmlSuite `xml:"testsuite"`
}

type xmlSuite struct {
	Name string `xml:"name,attr"`
	counts
	Time  string    `xml:"time,attr"`
	Cases []xmlCase `xml:"testcase"`
}

type xmlCase struct {
	Class   string   `xml:"classname,attr"`
	Name    string   `xml:"name,attr"`
	Time    string   `xml:"time,attr"`
	Failure *xmlNote `xml:"failure"`
	Error   *xmlNote `xml:"error"`
	Skipped *xmlNote `xml:"skipped"`
}

type xmlNote struct {
	Message string `xml:"message,attr"`
	Detail  string `xml:",chardata"`
}

// Marshal returns the report. Characters that XML cannot hold are replaced.
func Marshal(suites ...Suite) ([]byte, error) {
	var report xmlReport
	for _, suite := range suites {
		out := xmlSuite{Name: safetext.Line(suite.Name)}
		var total time.Duration
		for _, c := range suite.Cases {
			out.Cases = append(out.Cases, c.toXML())
			out.add(c.Outcome)
			report.add(c.Outcome)
			total += c.Time
		}
		out.Time = seconds(total)
		report.Suites = append(report.Suites, out)
	}
	body, err := xml.MarshalIndent(report, "", "  ")
	return append(append([]byte(xml.Header), body...), '\n'), err
}

// WriteFile writes the report to path.
func WriteFile(path string, suites ...Suite) error {
	report, err := Marshal(suites...)
	if err != nil {
		return err
	}
	return textfile.WriteOutput(path, report, 0o644) // CI often collects it as another user.
}

func (n *counts) add(outcome Outcome) {
	n.Tests++
	switch outcome {
	case Passed:
	case Failed:
		n.Failures++
	case Skipped:
		n.Skipped++
	default:
		n.Errors++
	}
}

func (c Case) toXML() xmlCase {
	out := xmlCase{Class: safetext.Line(c.Class), Name: safetext.Line(c.Name), Time: seconds(c.Time)}
	note := &xmlNote{Message: safetext.Line(c.Message), Detail: c.Detail}
	if note.Detail == "" {
		note.Detail = note.Message
	}
	switch c.Outcome {
	case Passed:
	case Failed:
		out.Failure = note
	case Skipped:
		out.Skipped = note
	default:
		out.Error = note
	}
	return out
}

func seconds(d time.Duration) string { return strconv.FormatFloat(d.Seconds(), 'f', 3, 64) }
