// Package yamlfile reads a YAML or JSON file that people edit, and names the place of each mistake.
//
// It returns a tree instead of filling structs, so that text such as no or 007 never turns into a
// boolean or a number by accident.
package yamlfile

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"regexp"
	"strings"

	"go.yaml.in/yaml/v4"

	"github.com/umaauthz/rbac/internal/base/textfile"
)

// Read parses the file at path, which may hold limit bytes at most. Its errors name the file.
func Read(path string, limit int64) (*Node, error) {
	text, err := textfile.Read(path, limit)
	if err != nil {
		return nil, err
	}
	root, err := Parse(text)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return root, nil
}

// Load reads the file at path as [Read] does, and hands its tree to decode. Every error names the file.
func Load[T any](path string, limit int64, decode func(*Node) (*T, error)) (*T, error) {
	root, err := Read(path, limit)
	if err != nil {
		return nil, err
	}
	value, err := decode(root)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return value, nil
}

// LoadBytes is Load for a file's content, in any encoding that package textfile accepts.
func LoadBytes[T any](content []byte, limit int64, decode func(*Node) (*T, error)) (*T, error) {
	text, err := textfile.ReadFrom(bytes.NewReader(content), limit)
	if err != nil {
		return nil, err
	}
	root, err := Parse(text)
	if err != nil {
		return nil, err
	}
	return decode(root)
}

// Parse reads text from package textfile, which must hold one document. Every error is an *Error.
func Parse(text []byte) (*Node, error) {
	documents, err := split(text)
	if err != nil {
		return nil, err
	}
	if len(documents) > 1 {
		return nil, Errorf(documents[1].Line, `a second document starts here; remove the "---" or split the file`)
	}
	roots, err := resolve(documents)
	if err != nil {
		return nil, err
	}
	return roots[0], nil
}

// ParseAll is Parse for text that holds one document or more. They share the limit on aliases.
func ParseAll(text []byte) ([]*Node, error) {
	documents, err := split(text)
	if err != nil {
		return nil, err
	}
	return resolve(documents)
}

// split returns the documents that are not empty, of which there must be one at least.
func split(text []byte) ([]*yaml.Node, error) {
	text = joinSurrogates(text)
	decoder := yaml.NewDecoder(bytes.NewReader(text))
	var documents []*yaml.Node
	for {
		var document yaml.Node
		err := decoder.Decode(&document)
		switch {
		case errors.Is(err, io.EOF) && documents == nil:
			return nil, Errorf(1, "the file is empty")
		case errors.Is(err, io.EOF):
			return documents, nil
		case err != nil:
			return nil, syntaxError(text, err)
		case len(document.Content) == 0 || isNull(document.Content[0]): // a stray "---"
		default:
			documents = append(documents, &document)
		}
	}
}

func syntaxError(text []byte, err error) error {
	var load *yaml.LoadError
	if !errors.As(err, &load) {
		return Errorf(1, "not valid YAML: %v", err)
	}
	line, message := load.Mark.Line, load.Message
	if line == 0 {
		line, _ = textfile.Position(text, load.Mark.Index)
	}
	switch cause := likelyCause(text, line); {
	case strings.HasPrefix(message, "unknown anchor"): // The name may be a password that starts with "*".
		message = `this alias has no anchor above it; quote text that starts with "*"`
	case strings.HasPrefix(message, "exceeded max depth"):
		return tooDeep(line)
	case cause != "":
		message = cause
	case load.ContextMark.Line != 0 && load.ContextMark.Line != line:
		message += fmt.Sprintf(" (%s that starts at line %d)", load.ContextMsg, load.ContextMark.Line)
	}
	return Errorf(line, "not valid YAML: %s", message)
}

// likelyCause looks for a common copy-and-paste mistake at or just before the line where the parser
// gave up.
func likelyCause(text []byte, last int) string {
	number := 0
	for line := range strings.Lines(string(text)) {
		switch number++; {
		case number < last-1, number > last:
		case strings.Contains(line, ":\u00a0"), strings.HasPrefix(strings.TrimLeft(line, " -"), "\u00a0"):
			return fmt.Sprintf("line %d has a no-break space; use an ordinary one", number)
		case number < last:
		case strings.HasPrefix(line, "```"):
			return "the line is a Markdown fence; remove it"
		case strings.HasPrefix(strings.TrimLeft(line, " "), "\t") && text[0] != '{':
			return "the line is indented with a tab; use spaces"
		}
	}
	return ""
}

// joinSurrogates rewrites the one thing in JSON that YAML refuses: a character beyond U+FFFF
// escaped in two halves, as Python writes an emoji.
func joinSurrogates(text []byte) []byte {
	if !bytes.Contains(text, []byte(`\u`)) || !json.Valid(text) {
		return text
	}
	escapes := regexp.MustCompile(`\\\\|\\u[dD][89abAB]..\\u[dD][c-fC-F]..`)
	return escapes.ReplaceAllFunc(text, func(escape []byte) []byte {
		var character string
		if len(escape) == 2 || json.Unmarshal([]byte(`"`+string(escape)+`"`), &character) != nil {
			return escape
		}
		return []byte(character)
	})
}
