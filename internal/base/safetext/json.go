package safetext

import (
	"fmt"
	"unicode/utf16"
	"unicode/utf8"
)

// JSON escapes what encoding/json leaves for a terminal to act on, such as DEL, C1 controls and
// direction overrides. The result decodes to the same value as doc.
func JSON(doc []byte) []byte {
	const del = 0x7f
	plain := 0
	for plain < len(doc) && doc[plain] < del {
		plain++
	}
	out := doc[:plain:plain]
	for _, r := range string(doc[plain:]) {
		if r < del || !hidden(r) { // In JSON, a raw control below DEL is white space between values.
			out = utf8.AppendRune(out, r)
			continue
		}
		for _, unit := range utf16.AppendRune(nil, r) {
			out = fmt.Appendf(out, `\u%04x`, unit)
		}
	}
	return out
}
