// Package envfile reads .env files.
//
// It expands nothing, so a password may hold "$", and its errors never quote a value.
// The common libraries do both, and let the last of two differing definitions win in silence.
package envfile

import (
	"errors"
	"fmt"
	"strings"
	"unicode"

	"github.com/umaauthz/rbac/internal/base/textfile"
)

// MaxSize is the size of the largest file that Read takes.
const MaxSize = 4 << 20

// An Entry is one definition.
type Entry struct {
	Name, Value string
	Line        int
	// Literal is true for a value in single quotes, which its author does not expect to be expanded.
	Literal bool
}

// Read returns the definitions in the file at path, in order, each name once.
func Read(path string) ([]Entry, error) {
	text, err := textfile.Read(path, MaxSize)
	if err != nil {
		return nil, err
	}
	entries, err := parse(string(text))
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return entries, nil
}

func parse(text string) ([]Entry, error) {
	var entries []Entry
	seen := map[string]Entry{}
	for line := 1; text != ""; line++ {
		if first, rest, _ := strings.Cut(text, "\n"); isBlank(first) {
			text = rest
			continue
		}
		entry, rest, err := definition(text)
		if err != nil {
			return nil, fmt.Errorf("line %d: %w", line, err)
		}
		entry.Line = line
		if earlier, ok := seen[entry.Name]; !ok {
			seen[entry.Name] = entry
			entries = append(entries, entry)
		} else if earlier.Value != entry.Value {
			return nil, fmt.Errorf("line %d: %s has another value on line %d; remove one of the two", line, entry.Name, earlier.Line)
		}
		line += strings.Count(entry.Value, "\n")
		text = rest
	}
	return entries, nil
}

// definition reads the NAME=value at the start of text. rest starts on the line after it.
func definition(text string) (entry Entry, rest string, err error) {
	first, rest, _ := strings.Cut(text, "\n")
	before, after, found := strings.Cut(first, "=")
	if entry.Name = name(before); !found || entry.Name == "" {
		return Entry{}, "", errors.New("expected NAME=value, or a comment that starts with #")
	}
	value := strings.TrimLeftFunc(after, isSpace)
	switch {
	case strings.HasPrefix(value, `"`), strings.HasPrefix(value, "'"):
		entry.Literal = value[0] == '\''
		entry.Value, rest, err = quoted(text[len(first)-len(value):])
	case strings.IndexAny(value, "“”„‘’") == 0:
		err = errors.New(`the value starts with a typographic quote; use " or '`)
	default:
		entry.Value = bare(after)
	}
	return entry, rest, err
}

// name returns the variable's name in the text before "=", or "" if there is none.
func name(text string) string {
	words := strings.FieldsFunc(text, isSpace)
	if len(words) == 2 && words[0] == "export" {
		words = words[1:]
	}
	if len(words) != 1 || strings.ContainsFunc(words[0], notInName) {
		return ""
	}
	return words[0]
}

// bare reads an unquoted value. As in a shell, "#" starts a comment only after a space.
func bare(value string) string {
	afterSpace := false
	for i, r := range value {
		if r == '#' && afterSpace {
			value = value[:i]
			break
		}
		afterSpace = isSpace(r)
	}
	return strings.TrimFunc(value, isSpace)
}

// quoted reads the value whose opening quote starts text. It may span lines, as the PEM keys
// in a .env shared with other programs do. The escapes are a shell's, so "C:\new" survives.
func quoted(text string) (value, rest string, err error) {
	var out strings.Builder
	quote := text[0]
	for i := 1; i < len(text); i++ {
		if text[i] == quote {
			tail, rest, _ := strings.Cut(text[i+1:], "\n")
			if !isBlank(tail) {
				return "", "", errors.New("text follows the closing quote; look for a missing quote, or one inside the value")
			}
			return out.String(), rest, nil
		}
		if quote == '"' && text[i] == '\\' && i+1 < len(text) && strings.IndexByte("\"\\$`", text[i+1]) >= 0 {
			i++
		}
		out.WriteByte(text[i])
	}
	return "", "", errors.New("the quote is never closed")
}

func isBlank(line string) bool {
	line = strings.TrimLeftFunc(line, isSpace)
	return line == "" || line[0] == '#'
}

// isSpace also accepts the invisible characters that pasting text or joining files can leave behind.
func isSpace(r rune) bool { return unicode.IsSpace(r) || r == '\ufeff' || r == '\u200b' }

func notInName(r rune) bool {
	return r > unicode.MaxASCII || !unicode.IsLetter(r) && !unicode.IsDigit(r) && !strings.ContainsRune("_.-", r)
}
