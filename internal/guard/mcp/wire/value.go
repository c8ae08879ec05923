// Package wire reads and edits MCP's messages, and the event streams that carry them. It refuses what
// two parsers could read differently.
package wire

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/go-json-experiment/json/jsontext"
)

// A Value is a part of a message. A nil Value is a field that is absent or null, and reads as empty.
//
// A read that finds the wrong type, or an ambiguous key, also gives the empty value, and spoils the
// whole message. So check Message.Err after reading, and before acting on what was read.
type Value struct {
	message *Message
	key     []byte // with its quotes; nil outside an object
	raw     []byte
	parts   []Value // of an object or a list that was opened
	opened  bool
}

// Field returns an object's field. It spoils the message if another key could be taken for this one.
func (v *Value) Field(name string) (found *Value) {
	if v == nil || !v.is('{', "an object") {
		return nil
	}
	for i := range v.parts {
		if first := v.parts[i].key[1] | ' '; 'a' <= first && first <= 'z' && 'a' <= name[0] && name[0] <= 'z' && first != name[0] {
			continue // Most keys start with another letter.
		}
		key := unquote(v.parts[i].key)
		if !resembles(key, name) {
			continue
		}
		if found != nil || string(key) != name {
			v.message.spoil(fmt.Errorf("another key could be taken for %q", name))
			return nil
		}
		found = &v.parts[i]
	}
	if found == nil || found.raw[0] == 'n' {
		return nil
	}
	return found
}

// Exactly follows a path of keys, for a field on which no decision rests. It ignores look-alikes, and
// spoils nothing.
func (v *Value) Exactly(path ...string) *Value {
	for _, name := range path {
		if v == nil || v.raw[0] != '{' {
			return nil
		}
		at := slices.IndexFunc(v.parts, func(part Value) bool { return string(unquote(part.key)) == name })
		if at < 0 || v.parts[at].raw[0] == 'n' {
			return nil
		}
		v = &v.parts[at]
	}
	return v
}

// resembles reports whether some parser could read the key as the name. They variously ignore case,
// dashes, underscores and spaces, and stop at a zero byte.
func resembles(key []byte, name string) bool {
	if string(key) == name {
		return true
	}
	key, _, _ = bytes.Cut(key, []byte{0})
	for _, got := range string(key) {
		if isIgnored(got) {
			continue
		}
		name = strings.TrimLeftFunc(name, isIgnored)
		want, size := utf8.DecodeRuneInString(name)
		if name = name[size:]; size == 0 || fold(got) != fold(want) {
			return false
		}
	}
	return strings.TrimLeftFunc(name, isIgnored) == ""
}

func isIgnored(r rune) bool { return r <= ' ' || r == '-' || r == '_' }

// fold goes by way of the capital, so that ſ, ı and the Kelvin sign become s, i and k.
func fold(r rune) rune { return unicode.ToLower(unicode.ToUpper(r)) }

func unquote(quoted []byte) []byte {
	if bytes.IndexByte(quoted, '\\') < 0 {
		return quoted[1 : len(quoted)-1]
	}
	text, _ := jsontext.AppendUnquote(nil, quoted) // It was parsed, so only a reply's bad Unicode can fail here.
	return text
}

// is spoils the message unless the value starts with this byte. An object or a list must also be one
// that the message's shape opens.
func (v *Value) is(first byte, what string) bool {
	if v.raw[0] == first && (v.opened || first == '"') {
		return true
	}
	name := "an entry"
	if v.key != nil {
		name = string(v.key)
	}
	v.message.spoil(fmt.Errorf("%.100s must be %s", name, what))
	return false
}

// Text returns a string.
func (v *Value) Text() string {
	if v == nil || !v.is('"', "text") {
		return ""
	}
	return string(unquote(v.raw))
}

// Items returns the entries of a list.
func (v *Value) Items() []*Value {
	if v == nil || !v.is('[', "a list") {
		return nil
	}
	items := make([]*Value, len(v.parts))
	for i := range v.parts {
		items[i] = &v.parts[i]
	}
	return items
}

// Raw returns the value as it was written.
func (v *Value) Raw() []byte {
	if v == nil {
		return nil
	}
	return v.raw
}

// SetItems replaces a list's entries with some of them.
func (v *Value) SetItems(items []*Value) {
	if len(items) == len(v.parts) {
		return
	}
	parts := make([]Value, len(items))
	for i, item := range items {
		parts[i] = *item
	}
	v.parts, v.message.edited = parts, true
}

// SetText replaces a string.
func (v *Value) SetText(text string) { v.raw, v.message.edited = Quote(text), true }

// Set adds a field to an object, or replaces it. Values that were read from the object are then stale.
func (v *Value) Set(name string, raw []byte) {
	field := Value{message: v.message, key: Quote(name), raw: raw}
	v.message.edited = true
	for i := range v.parts {
		if string(unquote(v.parts[i].key)) == name {
			v.parts[i] = field
			return
		}
	}
	v.parts = append(v.parts, field)
}

// Quote returns text as JSON.
func Quote(text string) []byte {
	quoted, _ := jsontext.AppendQuote(nil, text) // It mends bad UTF-8.
	return quoted
}

func (v *Value) appendTo(out []byte) []byte {
	if !v.opened {
		return append(out, v.raw...)
	}
	out = append(out, v.raw[0])
	for i := range v.parts {
		if i > 0 {
			out = append(out, ',')
		}
		if key := v.parts[i].key; key != nil {
			out = append(append(out, key...), ':')
		}
		out = v.parts[i].appendTo(out)
	}
	return append(out, v.raw[len(v.raw)-1])
}
