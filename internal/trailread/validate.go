package trailread

import (
	"errors"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/santhosh-tekuri/jsonschema/v5"

	"github.com/umaauthz/rbac/internal/safetext"
	"github.com/umaauthz/rbac/schemas"
	"github.com/umaauthz/rbac/umaauthz/audit"
)

var eventSchema = sync.OnceValue(func() *jsonschema.Schema {
	const url = "urn:umaauthz:audit-event:1"
	compiler := jsonschema.NewCompiler()
	compiler.AssertFormat = true
	if err := compiler.AddResource(url, strings.NewReader(string(schemas.AuditEvent()))); err != nil {
		panic(err) // the schema is embedded, and every test compiles it
	}
	return compiler.MustCompile(url)
})

// Problems lists the ways in which the document breaks the schema.
func (d Document) Problems() []string {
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
	if err := eventSchema().Validate(fields); err != nil {
		return causes(err)
	}
	// The schema lets any object pass for a date.
	if _, err := d.time(); err != nil {
		return []string{err.Error()}
	}
	return nil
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
