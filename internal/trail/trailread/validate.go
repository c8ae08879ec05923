package trailread

import (
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/santhosh-tekuri/jsonschema/v5"

	"github.com/umaauthz/rbac/internal/base/safetext"
	"github.com/umaauthz/rbac/internal/trail/eventschema"
	"github.com/umaauthz/rbac/umaauthz/audit"
)

// A Validator checks documents against the event schema. The zero Validator is ready for use.
type Validator struct {
	sound map[[2]string]bool // fields and texts that have passed
}

// Problems lists the ways in which a document breaks the schema.
func (v *Validator) Problems(d Document) []string {
	if d.Err != nil {
		return []string{d.Err.Error()}
	}
	fields := make(map[string]any, len(d.Fields))
	for name, value := range d.Fields {
		switch value.(type) {
		case time.Time, audit.ID:
			value = map[string]any{} // The schema knows MongoDB's own types as objects.
		}
		fields[name] = value
	}
	if !v.fits(fields) {
		if err := eventschema.Compiled().Validate(fields); err != nil {
			return causes(err)
		}
	}
	// The schema accepts any object as a date, so the time needs a check of its own.
	if _, err := d.time(); err != nil {
		return []string{err.Error()}
	}
	return nil
}

// fits is the fast path. It validates each field alone, and remembers the values that passed, because
// most of them repeat.
func (v *Validator) fits(fields map[string]any) bool {
	for _, name := range eventschema.Compiled().Required {
		if _, present := fields[name]; !present {
			return false
		}
	}
	for name, value := range fields {
		if !v.fieldFits(name, value) {
			return false
		}
	}
	return true
}

func (v *Validator) fieldFits(name string, value any) bool {
	const mostRemembered, longestRemembered = 10_000, 255
	text, isText := value.(string)
	if isText && v.sound[[2]string{name, text}] {
		return true
	}
	if rule := eventschema.Compiled().Properties[name]; rule == nil || rule.Validate(value) != nil {
		return false
	}
	if v.sound == nil || len(v.sound) >= mostRemembered {
		v.sound = map[[2]string]bool{}
	}
	if isText && len(text) <= longestRemembered {
		v.sound[[2]string{name, text}] = true
	}
	return true
}

func causes(err error) (found []string) {
	const longest = 300
	failure, ok := errors.AsType[*jsonschema.ValidationError](err)
	if !ok {
		return []string{err.Error()}
	}
	for _, cause := range failure.Causes {
		found = append(found, causes(cause)...)
	}
	if found != nil {
		slices.Sort(found)
		return found
	}
	message := safetext.Cut(failure.Message, longest)
	if strings.HasSuffix(failure.KeywordLocation, "/not") {
		message = "is a name that Keycloak could read as something wider"
	}
	if field := strings.TrimPrefix(failure.InstanceLocation, "/"); field != "" {
		message = field + ": " + message
	}
	return []string{message}
}
