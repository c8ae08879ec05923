package audit

import (
	"strings"
	"time"

	"github.com/santhosh-tekuri/jsonschema/v5"

	"github.com/umaauthz/rbac/internal/base/safetext"
	"github.com/umaauthz/rbac/internal/trail/eventschema"
)

const (
	maxName     = 255       // bytes in a resource or a scope
	maxText     = 1024      // bytes in any other field
	memoBytes   = 128 << 10 // of values remembered for each field
	anonymous   = "anonymous"
	invalidName = "_invalid"
)

// clip limits the size of an event's fields. It is the only repair that the caller of Add waits for.
func (e *Event) clip() {
	for _, name := range [...]*string{&e.Resource, &e.Scope} {
		if len(*name) > maxName {
			*name = invalidName // a cut name would be another name
		}
	}
	for _, text := range [...]*string{
		&e.UserID, &e.UserEmail, &e.Reason, &e.Source, &e.Service, &e.Route, &e.RequestID, &e.PDP,
		&e.ClientID, &e.Tenant, &e.ObjectTenant, &e.TraceID,
	} {
		if len(*text) > maxText {
			*text = safetext.Cut(*text, maxText)
		}
	}
}

// A mender repairs clipped events so that they fit the schema. It validates each distinct value once,
// instead of each event. That is enough because no rule of the schema relates two fields, and it is
// fast because values repeat.
type mender struct {
	fields [textFields]field // in the order of Event.texts

	timeSchema *jsonschema.Schema
	soundTime  time.Time // the last time that passed
}

func newMender() *mender {
	rules := eventschema.Compiled().Properties
	text := func(name, standIn string) field {
		return field{schema: rules[name], repair: repairText, standIn: standIn, memo: map[string]string{}}
	}
	name := func(name string) field {
		return field{schema: rules[name], repair: repairName, standIn: invalidName, memo: map[string]string{}}
	}
	return &mender{
		fields: [...]field{
			text("userId", anonymous), text("userEmail", ""), name("resource"), name("scope"), text("reason", ""),
			text("source", "go"), text("service", "unknown"), text("route", ""), text("requestId", ""), text("pdp", ""),
			text("clientId", ""), text("tenant", ""), text("objectTenant", ""), text("traceId", ""),
		},
		timeSchema: rules["ts"],
	}
}

// mend makes an event of an arrival, whose fields begin the text. It returns the rest of the text.
func (m *mender) mend(e *Event, a *arrival, text []byte) []byte {
	e.ID, e.Allowed, e.Time = a.id, a.allowed, m.mendTime(a.time)
	for i, value := range e.texts() {
		*value, text = m.fields[i].mend(text[:a.lengths[i]]), text[a.lengths[i]:]
	}
	if e.Reason == "" {
		e.Reason = plainReason(e.Allowed)
	}
	return text
}

// plainReason returns the reason to record when an event's own is not one that the schema knows.
func plainReason(allowed bool) string {
	if allowed {
		return "OK"
	}
	return "DENY_NO_CAPABILITY"
}

func (m *mender) mendTime(t time.Time) time.Time {
	t = t.UTC().Truncate(time.Millisecond)
	if t.Unix() != m.soundTime.Unix() && m.timeSchema.Validate(t.Format(timeLayout)) != nil {
		t = time.Now().UTC().Truncate(time.Millisecond)
	}
	m.soundTime = t
	return t
}

// field mends the values of one text field.
type field struct {
	schema   *jsonschema.Schema
	repair   func(string) string
	standIn  string            // replaces a value that is empty or that the schema refuses
	memo     map[string]string // from a value as given to the value as written
	memoUsed int
}

func (f *field) mend(text []byte) string {
	if len(text) == 0 {
		return f.standIn
	}
	if mended, ok := f.memo[string(text)]; ok {
		return mended
	}
	given := string(text)
	mended := f.repair(given)
	if mended != given {
		mended = strings.Clone(mended) // without the spare room of the repair's buffer
	}
	if f.schema.Validate(mended) != nil {
		mended = f.standIn
	}
	const slot = 48
	size := slot + max(len(given), len(mended))
	if f.memoUsed += size; f.memoUsed > memoBytes {
		clear(f.memo)
		f.memoUsed = size
	}
	f.memo[given] = mended
	return mended
}

// repairText puts U+FFFD in place of ill-formed UTF-8, which BSON forbids, and of NUL bytes, at which
// many tools stop reading.
func repairText(s string) string {
	const mark = "\uFFFD"
	return safetext.Cut(strings.ReplaceAll(strings.ToValidUTF8(s, mark), "\x00", mark), maxText)
}

// repairName replaces a damaged name with "_invalid", because a repaired name could be that of another
// resource.
func repairName(s string) string {
	if repairText(s) != s {
		return invalidName
	}
	return s
}
