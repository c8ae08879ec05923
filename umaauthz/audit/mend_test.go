package audit

import (
	"encoding/json"
	"maps"
	"math/rand/v2"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"
	"unicode/utf8"
	"unsafe"

	"github.com/santhosh-tekuri/jsonschema/v5"

	"github.com/umaauthz/rbac/internal/base/safetext"
	"github.com/umaauthz/rbac/internal/dev/testenv"
	"github.com/umaauthz/rbac/internal/trail/eventschema"
	"github.com/umaauthz/rbac/schemas"
)

func sample() Event {
	return Event{
		UserID: "3f2a8c1e-5b7d-4e9f-a1c3-6d8e0f2a4b6c", UserEmail: "alice@example.com", Resource: "admin_ui", Scope: "view",
		Allowed: true, Reason: "OK", Source: "go", Service: "shop", Route: "GET /admin", PDP: "cache",
		Time: time.Date(2026, 1, 2, 3, 4, 5, 678e6, time.UTC),
	}
}

func texts(e *Event) []*string {
	return []*string{&e.UserID, &e.UserEmail, &e.Service, &e.Route, &e.RequestID, &e.Resource, &e.Scope, &e.Reason, &e.Source, &e.PDP}
}

// mendEvent takes a clipped event through an inbox and the mender.
func (m *mender) mendEvent(e *Event) {
	var in inbox
	in.push(e, 0)
	m.mend(e, &in.arrivals[0], in.text)
}

const freeTexts = 5 // the first of texts, which take any value

var pieces = []string{
	"", "a", "OK", "py", "kb.query", " ", "#", ",", "\x00", "\xff", "\xe2\x82", "\n", "\x1b[2J", "\u0085", "\u202e", "\U000e0001", "é",
	`"`, "$ne", "resource-type:", strings.Repeat("x", 255), strings.Repeat("€", 400), strings.Repeat("\x00", 1000),
}

// randomEvent fills some of the first n text fields with hostile values.
func randomEvent(r *rand.Rand, n int) Event {
	e := sample()
	for range r.IntN(4) {
		*texts(&e)[r.IntN(n)] = pieces[r.IntN(len(pieces))] + pieces[r.IntN(2)*r.IntN(len(pieces))]
	}
	if r.IntN(10) == 0 {
		e.Time = time.Unix(r.Int64N(1<<39)-1<<38, 0).UTC()
	}
	return e
}

func validate(t testing.TB, schema *jsonschema.Schema, e Event) error {
	t.Helper()
	line, err := e.MarshalJSON()
	var doc any
	if err != nil || json.Unmarshal(line, &doc) != nil || safetext.Line(string(line)) != string(line) {
		t.Fatalf("not safe JSON: %q, %v", line, err)
	}
	return schema.Validate(doc)
}

func cleanText(e Event) bool {
	return !slices.ContainsFunc(texts(&e), func(s *string) bool {
		return !utf8.ValidString(*s) || strings.Contains(*s, "\x00") || len(*s) > maxText
	})
}

// checkMend holds field-by-field validation to the verdict on the whole document.
func checkMend(t testing.TB, m *mender, given Event) {
	t.Helper()
	e := given
	e.clip()
	m.mendEvent(&e)
	if err := validate(t, eventschema.Compiled(), e); err != nil || !cleanText(e) || e.Allowed != given.Allowed {
		t.Fatalf("%#v became %#v: %v", given, e, err)
	}
	sound := validate(t, eventschema.Compiled(), given) == nil && cleanText(given) && len(given.Resource) <= maxName && len(given.Scope) <= maxName
	if sound != (e == given) {
		t.Fatalf("sound is %v, but %#v became %#v", sound, given, e)
	}
	line, _ := json.Marshal(e)
	var back Event
	if err := json.Unmarshal(line, &back); err != nil || back != e {
		t.Fatalf("%s read back as %#v: %v", line, back, err)
	}
}

func TestMendingEqualsWholeValidation(t *testing.T) {
	r, m := rand.New(rand.NewPCG(1, 2)), newMender()
	for range 3000 {
		checkMend(t, m, randomEvent(r, len(texts(&Event{}))))
	}
}

func FuzzMend(f *testing.F) {
	for i, piece := range pieces {
		f.Add(uint8(i), piece, int64(i)<<35)
	}
	m := newMender()
	f.Fuzz(func(t *testing.T, field uint8, text string, seconds int64) {
		e := sample()
		e.Time = time.Unix(seconds, 0).UTC()
		*texts(&e)[int(field)%len(texts(&e))] = text
		checkMend(t, m, e)
	})
}

func TestSchemaRelatesNoTwoFields(t *testing.T) {
	var schema map[string]any
	if err := json.Unmarshal(schemas.AuditEvent(), &schema); err != nil {
		t.Fatal(err)
	}
	const want = "$comment $defs $id $schema additionalProperties description properties required title type"
	if got := strings.Join(slices.Sorted(maps.Keys(schema)), " "); got != want {
		t.Errorf("the mender cannot honour all of %s", got)
	}
}

func TestEventsFitCAIPEsSchema(t *testing.T) {
	text, err := os.ReadFile(testenv.Shared(t, "caipe/audit-event.schema.json"))
	if err != nil {
		t.Fatal(err)
	}
	schema := jsonschema.MustCompileString("caipe.json", strings.Replace(string(text), `["ts", "py"]`, `["ts", "py", "go"]`, 1))
	r, m := rand.New(rand.NewPCG(3, 4)), newMender()
	for i := range 1000 {
		e := randomEvent(r, freeTexts)
		e.ID[0], e.Scope = 1, []string{"view", "", "a#b"}[i%3]
		e.clip()
		m.mendEvent(&e)
		if err := validate(t, schema, e); err != nil {
			t.Fatal(err)
		}
	}
}

func TestMendedValues(t *testing.T) {
	e := Event{UserEmail: "a\x00b\xff", Resource: "rag\xff", Scope: strings.Repeat("s", 256), Route: strings.Repeat("€", 1<<20), Time: sample().Time}
	e.clip()
	newMender().mendEvent(&e)
	want := Event{
		UserID: "anonymous", UserEmail: "a\uFFFDb\uFFFD", Resource: "_invalid", Scope: "_invalid", Reason: "DENY_NO_CAPABILITY",
		Source: "go", Service: "unknown", Route: strings.Repeat("€", 341), Time: sample().Time,
	}
	if e != want {
		t.Errorf("got %#v", e)
	}
}

func TestMenderKeepsLittleAlive(t *testing.T) {
	const route, memoSize = 7, memoBytes / 48
	m, huge := newMender(), strings.Repeat("x", 1<<20)
	if unsafe.StringData(m.fields[route].mend(unsafe.Slice(unsafe.StringData(huge), 10))) == unsafe.StringData(huge) {
		t.Error("a part of a huge string was kept")
	}
	for i := range 3 * memoSize {
		m.fields[route].mend([]byte(strconv.Itoa(i)))
	}
	if len(m.fields[route].memo) > memoSize {
		t.Errorf("the memo holds %d values", len(m.fields[route].memo))
	}
}
