package matrixcmd

import (
	"strings"
	"testing"
)

func FuzzAParamIsKeptWholeAndHasNoDotSegment(f *testing.F) {
	for _, seed := range []string{"id=a1", "row.id=a=b", "id=", "=a", "id=a/../b", "id=."} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, typed string) {
		params, err := parseParams([]string{typed})
		if (err == nil) != (len(params) == 1) {
			t.Fatalf("%q became %v, %v", typed, params, err)
		}
		for name, value := range params {
			if path := "/" + value + "/"; name+"="+value != typed || strings.Contains(path, "/./") || strings.Contains(path, "/../") {
				t.Errorf("%q became %v", typed, params)
			}
		}
	})
}
