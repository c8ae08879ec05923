package export

import (
	"bytes"
	"encoding/json"
	"fmt"
	"regexp"
	"slices"

	"github.com/umaauthz/rbac/internal/base/textfile"
)

// maxFilledBytes limits the text that values add to a file, which can repeat a placeholder.
const maxFilledBytes = 16 << 20

var errOverfilled = fmt.Errorf("the values of its placeholders add more than the limit of %s", textfile.Size(maxFilledBytes))

var (
	// byName are the objects whose keys are names that the file chooses. No other key is filled.
	byName = []string{"client", "application", "clientRoles", "applicationRoles", "clientScopeMappings", "applicationScopeMappings", "attributes"}
	// listsInText are the keys of a policy's config whose text is JSON in its turn.
	listsInText = []string{"roles", "groups", "users", "clients", "clientScopes", "applyPolicies", "resources", "scopes"}
)

// A filler fills placeholders into JSON. Keycloak pastes a value into the file's text, where a
// quotation mark can add a role or a policy. Here a value is always part of one string.
type filler struct {
	vars    Vars
	pattern *regexp.Regexp
	room    int
	// unfilled names the first placeholder that had no value.
	unfilled string
}

// A level is an object or a list that is open.
type level struct {
	under, key []byte // its own key, and the last key within it
	names      [][]byte
	renamed    bool
}

// fill returns JSON with its placeholders filled. Text that is not JSON stays so, on the same lines.
func (v Vars) fill(text []byte) ([]byte, error) {
	f := filler{vars: v, pattern: placeholder(), room: maxFilledBytes}
	text, err := f.fillJSON(text)
	if f.room < 0 {
		return nil, errOverfilled
	}
	return text, err
}

func (f *filler) fillJSON(text []byte) ([]byte, error) {
	if !bytes.Contains(text, []byte("$")) {
		return text, nil
	}
	var out []byte // nil until something changes, so that a large export is not copied
	copied, open := 0, []level{{}}
	for at := 0; at < len(text); {
		in, end := &open[len(open)-1], at+1
		var filled []byte
		var err error
		switch text[at] {
		case '{', '[':
			if len(open) > maxJSONDepth {
				return text, nil // decoding reports it
			}
			open = append(open, level{under: in.key})
		case '}', ']':
			err = in.checkNames()
			open = open[:max(len(open)-1, 1)]
		case '"':
			end = endOfString(text, at)
			if isKey := bytes.HasPrefix(bytes.TrimLeft(text[end:], " \t\n"), []byte(":")); isKey {
				filled = f.fillKey(in, text[at:end])
			} else {
				filled, err = f.fillString(in, text[at:end])
			}
		case '$':
			line, _, _ := bytes.Cut(text[at:min(at+maxBarePlaceholder, len(text))], []byte("\n"))
			bare := leadingPlaceholder().Find(line)
			if bare == nil {
				return append(out, text[copied:]...), nil // decoding reports it
			}
			end, filled = at+len(bare), f.fillBare(string(bare))
		}
		if err != nil {
			return nil, err
		}
		if filled != nil && !bytes.Equal(filled, text[at:end]) {
			out, copied = append(append(out, text[copied:at]...), filled...), end
		}
		at = end
	}
	if out == nil {
		return text, nil
	}
	return append(out, text[copied:]...), nil
}

const (
	maxJSONDepth       = 10_000 // as in encoding/json
	maxBarePlaceholder = 1024
)

// endOfString returns the index after the string that starts at text[start].
func endOfString(text []byte, start int) int {
	for i := start + 1; i < len(text); i++ {
		switch text[i] {
		case '\\':
			i++
		case '"':
			return i + 1
		}
	}
	return len(text)
}

func (f *filler) fillKey(in *level, quoted []byte) (filled []byte) {
	in.key = bytes.Trim(quoted, `"`)
	if !slices.Contains(byName, string(in.under)) {
		return nil
	}
	if key, ok := withDollar(quoted); ok {
		filled = appendString(nil, f.fillText(key))
		quoted, in.renamed = filled, true
	}
	in.names = append(in.names, quoted)
	return filled
}

// checkNames refuses a filled key that would replace another.
func (l *level) checkNames() error {
	if !l.renamed {
		return nil
	}
	seen := map[string]bool{}
	for _, quoted := range l.names {
		var name string
		if json.Unmarshal(quoted, &name) == nil && seen[name] {
			return fmt.Errorf("two keys of %q are the same once their placeholders are filled: join them", l.under)
		}
		seen[name] = true
	}
	return nil
}

func (f *filler) fillString(in *level, quoted []byte) ([]byte, error) {
	text, ok := withDollar(quoted)
	if !ok {
		return nil, nil
	}
	if string(in.under) != "config" || !slices.Contains(listsInText, string(in.key)) {
		return appendString(nil, f.fillText(text)), nil
	}
	inner, err := f.fillJSON([]byte(text))
	return appendString(nil, string(inner)), err
}

// fillBare fills a placeholder that stands outside quotes, as in "enabled": ${ON}. Keycloak reads a
// number from a string as well.
func (f *filler) fillBare(text string) []byte {
	value := f.fillText(text)
	if value == "true" || value == "false" {
		return []byte(value)
	}
	return appendString(nil, value)
}

// withDollar decodes a string that may hold a placeholder.
func withDollar(quoted []byte) (text string, ok bool) {
	ok = (bytes.Contains(quoted, []byte("${")) || bytes.Contains(quoted, []byte("$("))) && json.Unmarshal(quoted, &text) == nil
	return text, ok
}
