package settings_test

import (
	"math"
	"strconv"
	"strings"
	"testing"

	"github.com/umaauthz/rbac/internal/base/settings"
)

// A value is read as the number that it spells or is reported, and a report does not depend on it.
func FuzzReader(f *testing.F) {
	for _, seed := range []string{"", " 60 ", "0.5", "5m", "1m5", "-1", "+3", ".", "1e3", "99999999999999999999", "On", "a, ,b"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, value string) {
		text := strings.TrimSpace(value)
		number, notNumber := strconv.ParseFloat(text, 64)
		for kind, read := range map[string]func(*settings.Reader) (float64, bool){
			"count":   func(r *settings.Reader) (float64, bool) { n, set := r.Count("X"); return float64(n), set },
			"seconds": func(r *settings.Reader) (float64, bool) { d, set := r.Seconds("X"); return d.Seconds(), set },
		} {
			reader, junk := settings.NewReader(func(string) string { return value }), settings.NewReader(func(string) string { return "?" })
			got, set := read(reader)
			read(junk)
			switch {
			case set && (notNumber != nil || got < 0 || math.Abs(got-number) > 1e-5):
				t.Errorf("%s: %q was read as %v", kind, value, got)
			case !set && text != "" && (reader.Err() == nil || reader.Err().Error() != junk.Err().Error()):
				t.Errorf("%s: %q gave the error %v", kind, value, reader.Err())
			}
		}
		for _, member := range settings.NewReader(func(string) string { return value }).List("X") {
			if member == "" || member != strings.TrimSpace(member) || strings.Contains(member, ",") {
				t.Errorf("%q has the member %q", value, member)
			}
		}
	})
}
