package jsonfile_test

import (
	"bytes"
	"encoding/json"
	"reflect"
	"testing"

	"github.com/umaauthz/rbac/internal/base/jsonfile"
)

// What is taken is JSON and means the same when written again, and no key may stand twice.
func FuzzParse(f *testing.F) {
	for _, seed := range []string{`{"a": [1, {"b": null}]}`, `{"a": 1, "\u0061": 2}`, "[\n1,]", `{} {}`, `1e999`, ``} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, text []byte) {
		doc, err := jsonfile.Parse(text)
		if err != nil {
			return
		}
		written, err := json.Marshal(doc.Value)
		if err != nil || !json.Valid(text) {
			t.Fatalf("took %q: %v", text, err)
		}
		if again, err := jsonfile.Parse(written); err != nil || !reflect.DeepEqual(again.Value, doc.Value) {
			t.Errorf("%q became %q: %v", text, written, err)
		}
		if _, err := jsonfile.Parse(bytes.Join([][]byte{[]byte(`{"k":`), text, []byte(`,"k":0}`)}, nil)); err == nil {
			t.Errorf("a second key passed after %q", text)
		}
	})
}
