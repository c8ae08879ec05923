package junit

import (
	"encoding/xml"
	"strings"
	"testing"
	"time"
)

func TestMarshal(t *testing.T) {
	report, err := Marshal(Suite{Name: "s", Cases: []Case{
		{Name: "ok", Outcome: Passed, Time: 1500 * time.Millisecond},
		{Name: "<&\x1b>", Outcome: Failed, Message: `"a"`, Detail: "]]>\x00\nb"},
		{Name: "later", Outcome: Skipped, Message: "pending"},
		{Name: "zero"},
	}})
	if err != nil {
		t.Fatal(err)
	}
	var back xmlReport
	if err := xml.Unmarshal(report, &back); err != nil {
		t.Fatal(err)
	}
	if c := back.Suites[0].Cases[1]; c.Name != `<&\x1b>` || *c.Failure != (xmlNote{`"a"`, "]]>\ufffd\nb"}) {
		t.Errorf("got %+v, %+v", c, c.Failure)
	}
	for _, want := range []string{`<testsuite name="s" tests="4" failures="1" errors="1" skipped="1" time="1.500">`, `<skipped message="pending">`, "<error "} {
		if !strings.Contains(string(report), want) {
			t.Errorf("no %s in\n%s", want, report)
		}
	}
}
