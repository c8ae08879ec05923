package wire

import (
	"bytes"
	"encoding/json"
	"errors"
	"reflect"
	"strings"
	"testing"
)

// An edit of one field leaves a message that any parser reads as before, but for that field.
func FuzzEdit(f *testing.F) {
	f.Add([]byte(`{"id":"a", "result": {"tools":[{"name":"\u0061"}, 1, []], "_meta":{"a":null}} }`), "x\"\n")
	f.Add([]byte(`{"result":{"tasks":[],"task":{"taskId":"t"}}}`), "")
	f.Fuzz(func(t *testing.T, text []byte, value string) {
		m, err := ParseReply(text)
		if err == nil && !json.Valid(text) {
			t.Fatal("it took text that is no JSON")
		}
		if err != nil || m.Field("result").Field("added") != nil || m.Field("result") == nil || m.Err() != nil {
			return
		}
		m.Field("result").Set("added", Quote(value))
		var before, after map[string]any
		if json.Unmarshal(text, &before) != nil { // a number that is too large
			return
		}
		before["result"].(map[string]any)["added"] = string([]rune(value))
		if err := json.Unmarshal(m.Bytes(), &after); err != nil || !reflect.DeepEqual(before, after) {
			t.Errorf("%s, %v", m.Bytes(), err)
		}
	})
}

func rewrite(stream []byte, piece int) (out []byte, err error) {
	r := EventReader{MaxBytes: 1 << 20}
	for ; len(stream) > 0 && err == nil; stream = stream[min(piece, len(stream)):] {
		err = r.Write(stream[:min(piece, len(stream))], func(e *Event) error { out = e.AppendTo(out); return nil })
	}
	return out, err
}

// However a stream is cut into pieces, it comes out the same, and in a form that reads as itself.
func FuzzEvents(f *testing.F) {
	f.Add([]byte("\ufeffid: 1\r\nretry:5\revent:a\ndata\ndata:  b\r\n\r\n:c\n\nid\n\n"), uint8(0))
	f.Fuzz(func(t *testing.T, stream []byte, piece uint8) {
		whole, err := rewrite(stream, len(stream))
		pieces, _ := rewrite(stream, 1+int(piece))
		again, _ := rewrite(whole, len(whole))
		if err == nil && (!bytes.Equal(whole, pieces) || !bytes.Equal(whole, again) || bytes.Contains(whole, []byte("\r"))) {
			t.Errorf("%q, %q, %q", whole, pieces, again)
		}
	})
}

func TestEventsAreRewrittenPlainly(t *testing.T) {
	got, _ := rewrite([]byte("\ufeffid: 1\r\nretry:5\revent:a\ndata\nother: x\ndata:  b\r\n\r\n:c\n\nother\n\nid\n\ndata: unfinished\n"), 1)
	if want := "event: a\nid: 1\nretry: 5\ndata: \ndata:  b\n\n:c\n\nid: \n\n"; string(got) != want {
		t.Errorf("%q", got)
	}
	for _, endless := range []string{"x", "data: x\n"} {
		if _, err := rewrite([]byte(strings.Repeat(endless, 2<<20)), 4096); !errors.Is(err, ErrTooLarge) {
			t.Errorf("%q: %v", endless, err)
		}
	}
}

func TestARequestHasALimitedNumberOfParts(t *testing.T) {
	for n, fits := range map[int]bool{maxRequestParts - 10: true, maxRequestParts: false} {
		_, err := ParseRequest([]byte(`{"jsonrpc":"2.0","id":1,"method":"a","params":{"notifications":{"taskIds":[` + strings.Repeat("1,", n) + `1]}}}`))
		if (err == nil) != fits {
			t.Errorf("%d: %v", n, err)
		}
	}
}
