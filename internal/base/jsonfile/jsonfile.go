// Package jsonfile parses a JSON file that people edit, and names the place of each mistake.
package jsonfile

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"strings"

	"github.com/umaauthz/rbac/internal/base/textfile"
)

const maxDepth = 64

// A Document is a parsed file. Numbers are json.Number.
type Document struct {
	Value any
	text  []byte
}

// Parse parses text that package textfile has decoded. It refuses a key that appears twice, because
// parsers disagree on which one counts.
func Parse(text []byte) (*Document, error) {
	var syntax *json.SyntaxError
	if err := json.Unmarshal(text, new(json.RawMessage)); errors.As(err, &syntax) {
		line, column := textfile.Position(text, int(syntax.Offset)-1)
		return nil, fmt.Errorf("line %d, column %d: not JSON: %w", line, column, err)
	}
	doc := &Document{text: text}
	if err := doc.walk(doc.decoder(), nil, func([]string, int) {}); err != nil {
		return nil, err
	}
	return doc, doc.decoder().Decode(&doc.Value)
}

// Line returns the line of the value at a JSON Pointer such as "/rules/admin_ui", or 1.
func (d *Document) Line(pointer string) int {
	escape := strings.NewReplacer("~", "~0", "/", "~1")
	offset := 0
	_ = d.walk(d.decoder(), nil, func(path []string, at int) {
		var here strings.Builder
		for _, name := range path {
			here.WriteString("/" + escape.Replace(name))
		}
		if here.String() == pointer {
			offset = at
		}
	})
	line, _ := textfile.Position(d.text, offset)
	return line
}

func (d *Document) decoder() *json.Decoder {
	decoder := json.NewDecoder(bytes.NewReader(d.text))
	decoder.UseNumber()
	return decoder
}

// walk visits the next value and everything in it.
func (d *Document) walk(decoder *json.Decoder, path []string, visit func(path []string, offset int)) error {
	token, err := decoder.Token()
	if err != nil {
		return err
	}
	visit(path, int(decoder.InputOffset()))
	opening, nested := token.(json.Delim)
	if !nested {
		return nil
	}
	if len(path) >= maxDepth {
		return d.errorAt(decoder, "nested deeper than the limit of %d", maxDepth)
	}
	seen := map[string]bool{}
	for index := 0; decoder.More(); index++ {
		name := fmt.Sprint(index)
		if opening == '{' {
			if token, err = decoder.Token(); err != nil {
				return err
			}
			if name, _ = token.(string); seen[name] {
				return d.errorAt(decoder, "the key %.80q stands twice; keep one", name)
			}
			seen[name] = true
		}
		if err := d.walk(decoder, append(path, name), visit); err != nil {
			return err
		}
	}
	_, err = decoder.Token()
	return err
}

func (d *Document) errorAt(decoder *json.Decoder, format string, args ...any) error {
	line, _ := textfile.Position(d.text, int(decoder.InputOffset()))
	return fmt.Errorf("line %d: %s", line, fmt.Sprintf(format, args...))
}
