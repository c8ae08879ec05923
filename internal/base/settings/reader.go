package settings

import (
	"cmp"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"
)

// A Reader parses variables and collects what is wrong with them. Its messages never
// repeat a value, which could be a misplaced secret.
type Reader struct {
	getenv   func(string) string
	problems []error
}

// NewReader reads from getenv.
func NewReader(getenv func(string) string) *Reader { return &Reader{getenv: getenv} }

// Fail records a problem.
func (r *Reader) Fail(name, problem string) {
	r.problems = append(r.problems, fmt.Errorf("%s %s", name, problem))
}

// Add records a problem that names its own setting.
func (r *Reader) Add(problem error) { r.problems = append(r.problems, problem) }

// Err returns every problem found so far, one to a line.
func (r *Reader) Err() error { return errors.Join(r.problems...) }

// Text returns a value without stray white space.
func (r *Reader) Text(name string) string { return strings.TrimSpace(r.getenv(name)) }

// Word returns a value in lower case, for a setting that takes one of a few words.
func (r *Reader) Word(name string) string { return strings.ToLower(r.Text(name)) }

// Providers returns the engines that AUTHZ_PROVIDER lists, by default Keycloak. It keeps an empty
// entry, which may be a variable that was not filled in, so that it is refused.
func (r *Reader) Providers() []string {
	listed := strings.Split(cmp.Or(r.Word(Provider), "keycloak"), ",")
	for i := range listed {
		listed[i] = strings.TrimSpace(listed[i])
	}
	return listed
}

// List returns the non-empty members of a comma-separated value.
func (r *Reader) List(name string) []string {
	var members []string
	for member := range strings.SplitSeq(r.Text(name), ",") {
		if member = strings.TrimSpace(member); member != "" {
			members = append(members, member)
		}
	}
	return members
}

// Bool returns a setting that is true or false. An unset or invalid value is false.
func (r *Reader) Bool(name string) bool {
	switch r.Word(name) {
	case "true", "1", "yes", "on":
		return true
	case "", "false", "0", "no", "off":
	default:
		r.Fail(name, "must be true or false")
	}
	return false
}

// Count returns a whole number, and whether one was set.
func (r *Reader) Count(name string) (n int, set bool) {
	text := r.Text(name)
	if text == "" {
		return 0, false
	}
	n, err := strconv.Atoi(text)
	if err != nil || n < 0 {
		r.Fail(name, "must be a whole number, 0 or more")
		return 0, false
	}
	return n, true
}

// Seconds returns a time given as a plain number such as 60 or 0.5, and whether one was set.
func (r *Reader) Seconds(name string) (d time.Duration, set bool) {
	text := r.Text(name)
	if text == "" {
		return 0, false
	}
	d, err := time.ParseDuration(text + "s")
	if err != nil || strings.ContainsFunc(text, notDecimal) {
		r.Fail(name, "must be a number of seconds without a unit, such as 5 or 0.5")
		return 0, false
	}
	return d, true
}

func notDecimal(r rune) bool { return r != '.' && (r < '0' || r > '9') }
