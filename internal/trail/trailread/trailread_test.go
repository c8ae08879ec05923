package trailread

import (
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"golang.org/x/text/encoding/unicode"

	"github.com/umaauthz/rbac/umaauthz/audit"
)

const noon = "2026-01-31T12:00:00Z"

func line(ts string) string {
	return `{"userId":"u","resource":"rag","scope":"query","allowed":true,"reason":"OK","source":"py","service":"é","ts":` + ts + `}`
}

// outline gives each event's time, and each unreadable line's place.
func outline(t *testing.T, r io.Reader) string {
	t.Helper()
	var got []string
	for e, err := range Matching(FromLines(t.Context(), r), audit.Query{Service: "é"}) {
		if bad, ok := errors.AsType[*audit.UnreadableError](err); ok {
			got = append(got, bad.Place)
		} else if err != nil {
			return err.Error()
		} else {
			got = append(got, e.Time.Format(time.RFC3339))
		}
	}
	return strings.Join(got, ",")
}

func TestTimesOfEveryWriter(t *testing.T) {
	for _, ts := range []string{
		`"2026-01-31T12:00:00.000Z"`, `"2026-01-31T12:00:00.000123+00:00"`, `"2026-01-31 12:00:00.5+00:00"`,
		`"2026-01-31T12:00:00"`, `"2026-02-01T01:00:00+1300"`, `{"$date":"2026-01-31T12:00:00Z"}`,
		`{"$date":{"$numberLong":"1769860800000"}}`, `{"$date":1769860800000}`,
	} {
		if got := outline(t, strings.NewReader(line(ts))); got != noon {
			t.Errorf("%s: got %s", ts, got)
		}
	}
	for _, ts := range []string{`1769860800`, `null`, `"01/02/2026"`, `{}`, `{"$date":9e99}`, `"2026-01-31"`} {
		if got := outline(t, strings.NewReader(line(ts))); got != "line 1" {
			t.Errorf("%s: got %s, want it unreadable", ts, got)
		}
	}
}

func TestFilesAsPeopleSaveThem(t *testing.T) {
	good := line(`"` + noon + `"`)
	text := good + "\n\n{torn\napi-1 | AUDIT " + good + " \n" + good + good + "\n" + good
	const want = noon + ",line 3," + noon + ",line 5," + noon
	little, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(text)
	big, _ := unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM).NewEncoder().String(text)
	for i, saved := range []string{text, "\ufeff" + text, strings.ReplaceAll(text, "\n", "\r\n"), strings.ReplaceAll(text, "\n", "\r"), little, big} {
		if got := outline(t, iotest.OneByteReader(strings.NewReader(saved))); got != want {
			t.Errorf("form %d: got %s", i, got)
		}
	}
	for _, length := range []int{maxLine + 1, 2*maxLine - 1, 5 * maxLine} {
		long := line(`"` + noon + `","route":"` + strings.Repeat("x", length) + `"`)
		if got := outline(t, strings.NewReader(long+"\r\n"+good+"\nx\n"+long)); got != "line 1,"+noon+",line 3,line 4" {
			t.Errorf("a line of %d bytes: got %s", length, got)
		}
	}
	for text, want := range map[string]string{"[" + good + "]": "--jsonArray", "{\n}": "--pretty", "\x1f\x8b\x08": "zcat"} {
		if got := outline(t, strings.NewReader(text)); !strings.Contains(got, want) {
			t.Errorf("got %s, want a word of %s", got, want)
		}
	}
}

func TestValidator(t *testing.T) {
	var validator Validator // one for all, so that a remembered value could hide a fault
	good := line(`"` + noon + `"`)
	for _, c := range []struct{ from, to, want string }{
		{"", "", ""},
		{`"OK"`, `"rag"`, "reason: value must be one of"},
		{`"userId":"u",`, "", "missing properties: 'userId'"},
		{`"userId"`, `"extra":1,"userId"`, "'extra' not allowed"},
		{`"u"`, `{"$date":0}`, "userId: expected string"},
		{`"query"`, `"a,b"`, "scope: is a name that Keycloak"},
		{"T12", " 12", "ts: '2026-01-31 12:00:00Z' is not valid"},
	} {
		fields, err := parseLine([]byte(strings.Replace(good, c.from, c.to, 1)))
		got := strings.Join(validator.Problems(Document{Fields: fields, Err: err}), "; ")
		if !strings.Contains(got, c.want) || (got == "") != (c.want == "") {
			t.Errorf("%s: got %q, want %q", c.to, got, c.want)
		}
	}
}

func TestBounds(t *testing.T) {
	now := time.Date(2026, 1, 31, 12, 0, 0, 0, time.UTC)
	for text, want := range map[string]string{
		"2h": "01-31 10:00", "7d": "01-24 12:00", "1d12h": "01-30 00:00", "1.5d": "01-30 00:00", "2w": "01-17 12:00",
		"2026-01-05": "01-05 00:00", "2026-01-05 09:30": "01-05 09:30", "2026-01-05T09:30:00+01:00": "01-05 08:30",
		"": "", "7": "", "-2h": "", "1d2": "", "01/02/2026": "", "2026-02-30": "", "99999999999d": "", "0001-01-01": "",
	} {
		got, err := ParseSince(text, now)
		if (err != nil) != (want == "") || err == nil && got.Format("01-02 15:04") != want {
			t.Errorf("%q: got %v, %v, want %q", text, got, err, want)
		}
	}
	if got, _ := ParseUntil("2026-01-05", now); got.Format(time.RFC3339) != "2026-01-06T00:00:00Z" {
		t.Errorf("a date must include its day, got %v", got)
	}
}

func TestSorterSpillsAndKeepsOrder(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	route := strings.Repeat("x", 8<<10)
	events := make([]audit.Event, 3500)
	for i := range events {
		events[i] = audit.Event{ID: audit.ID{1}, RequestID: strconv.Itoa(i), Route: route, Time: time.Unix(random.Int64N(250), random.Int64N(2)).UTC()}
	}
	want := slices.Clone(events)
	slices.SortStableFunc(want, func(a, b audit.Event) int { return a.Time.Compare(b.Time) })
	slices.Reverse(want)
	for limit, spills := range map[int]bool{0: true, 10: false, 700: true} {
		sorter := Sorter{Limit: limit}
		defer sorter.Close()
		for _, e := range events {
			if err := sorter.Add(e); err != nil {
				t.Fatal(err)
			}
		}
		var got []audit.Event
		for e, err := range sorter.Sorted() {
			if err != nil {
				t.Fatal(err)
			}
			got = append(got, e)
		}
		n := limit
		if n == 0 {
			n = len(want)
		}
		if len(got) < n || !slices.Equal(got[:n], want[:n]) || (sorter.file != nil) != spills {
			t.Errorf("limit %d: %d events in the wrong order, or spilled is not %t", limit, len(got), spills)
		}
	}
}

func FuzzLines(f *testing.F) {
	f.Add(line(`{"$date":{"$numberLong":"1"}}`) + "\r\nAUDIT " + line(`"`+noon+`"`))
	f.Add(`{"_id":{"$oid":"65f0c0ffee0123456789abcd"},"outcome":"deny","capability":"a#b","ts":"2026-01-31 12:00"}`)
	f.Fuzz(func(t *testing.T, text string) {
		for doc := range FromLines(t.Context(), strings.NewReader(text)) {
			event, err := doc.Event()
			if problems := new(Validator).Problems(doc); err != nil && len(problems) == 0 {
				t.Fatalf("valid, yet unreadable: %v", err)
			} else if err != nil {
				continue
			}
			printed, _ := event.MarshalJSON()
			fields, err := parseLine(printed)
			again, err := Document{Fields: fields, Err: err}.Event()
			if event.Time = event.Time.Truncate(time.Millisecond); err != nil || fmt.Sprint(again) != fmt.Sprint(event) {
				t.Fatalf("%s read back as %v, %v", printed, again, err)
			}
		}
	})
}

func FuzzBounds(f *testing.F) {
	for _, seed := range []string{"1.5d2h", "2w", "2026-01-31", "2026-01-31 09:30+01"} {
		f.Add(seed)
	}
	now := time.Date(2026, 1, 31, 12, 0, 0, 0, time.UTC)
	f.Fuzz(func(t *testing.T, text string) {
		if ago, ok := parseDuration(text); ok && ago < 0 {
			t.Fatalf("%q lies in the future", text)
		}
		since, err := ParseSince(text, now)
		if err != nil {
			return
		}
		if again, err := ParseSince(since.Format(time.RFC3339Nano), now); err != nil || !again.Equal(since) || since.IsZero() {
			t.Fatalf("%q gave %v, then %v, %v", text, since, again, err)
		}
	})
}
