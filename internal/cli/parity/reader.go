package parity

import (
	"fmt"
	"slices"
	"strings"

	"github.com/umaauthz/rbac/internal/base/textfile"
	"github.com/umaauthz/rbac/internal/base/yamlfile"
)

const maxFileBytes = 8 << 20

// readFile parses a file that the user names, and puts that name before any mistake in it.
func readFile[T any](path string, parse func([]byte) (T, error)) (parsed T, err error) {
	text, err := textfile.Read(path, maxFileBytes)
	if err != nil {
		return parsed, err
	}
	if parsed, err = parse(text); err != nil {
		err = fmt.Errorf("%s: %w", path, err)
	}
	return parsed, err
}

// A reader takes values from a YAML tree and keeps the first mistake. An absent node gives
// the zero value.
type reader struct{ err error }

func (r *reader) keep(err error) {
	if r.err == nil {
		r.err = err
	}
}

func (r *reader) fail(line int, format string, args ...any) {
	r.keep(yamlfile.Errorf(line, format, args...))
}

// open parses a file of version 1 with these fields beside the version.
func open(text []byte, fields ...string) (*yamlfile.Node, error) {
	root, err := yamlfile.Parse(text)
	if err == nil {
		err = root.NeedVersion(1)
	}
	if err == nil {
		err = root.Only(append([]string{"version"}, fields...)...)
	}
	return root, err
}

func read[T any](r *reader, n *yamlfile.Node, as func(*yamlfile.Node) (T, error)) (value T) {
	if n != nil {
		var err error
		value, err = as(n)
		r.keep(err)
	}
	return value
}

func (r *reader) text(n *yamlfile.Node) string { return read(r, n, (*yamlfile.Node).Text) }
func (r *reader) flag(n *yamlfile.Node) bool   { return read(r, n, (*yamlfile.Node).Bool) }

func (r *reader) items(n *yamlfile.Node) []*yamlfile.Node { return read(r, n, (*yamlfile.Node).Items) }
func (r *reader) fields(n *yamlfile.Node) []yamlfile.Field {
	return read(r, n, (*yamlfile.Node).Fields)
}

func (r *reader) texts(n *yamlfile.Node) (texts []string) {
	for _, item := range r.items(n) {
		texts = append(texts, r.text(item))
	}
	return texts
}

// need returns a field that must hold some text.
func (r *reader) need(parent *yamlfile.Node, name string) (text string) {
	line := parent.Line
	if n := parent.Get(name); n != nil {
		if line = n.Line; n.Kind != yamlfile.Null {
			text = r.text(n)
		}
	}
	if strings.TrimSpace(text) == "" {
		r.fail(line, "%q is required, and must not be empty", name)
	}
	return text
}

// choice returns a field that, if present, is one of a few words.
func (r *reader) choice(parent *yamlfile.Node, name string, words ...string) string {
	n := parent.Get(name)
	text := r.text(n)
	if n != nil && !slices.Contains(words, text) {
		r.fail(n.Line, "%q must be one of %s", name, strings.Join(words, ", "))
	}
	return text
}
