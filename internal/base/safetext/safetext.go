// Package safetext escapes, shortens and redacts untrusted text, so that it is safe to show in a log,
// a terminal or a spreadsheet.
package safetext

import (
	"encoding/binary"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/umaauthz/rbac/internal/base/lazy"
)

// Line escapes whatever a terminal or a log would act on: control characters, line
// breaks, direction overrides and ill-formed UTF-8.
func Line(s string) string {
	if plain(s) || utf8.ValidString(s) && strings.IndexFunc(s, hidden) < 0 {
		return s
	}
	var out strings.Builder
	for _, r := range s {
		if hidden(r) {
			out.WriteString(strings.Trim(strconv.QuoteRuneToASCII(r), "'"))
		} else {
			out.WriteRune(r)
		}
	}
	return out.String()
}

// IsVisibleASCII reports whether s holds no space, no control character and nothing outside ASCII,
// and so can go into a header unchanged.
func IsVisibleASCII(s string) bool { return plain(s) && !strings.Contains(s, " ") }

// plain reports whether s is printable ASCII. Every token and detail passes here, so it reads eight bytes at a time.
func plain(s string) bool {
	const each = 0x0101010101010101
	for ; len(s) >= 8; s = s[8:] {
		// A byte's top bit is set by the subtraction if it is below a space, and by the addition if it is above "~".
		if word := binary.LittleEndian.Uint64([]byte(s[:8])); (word|(word-each*' ')|(word+each))&(each*0x80) != 0 {
			return false
		}
	}
	for i := range len(s) {
		if s[i] < ' ' || s[i] > '~' {
			return false
		}
	}
	return true
}

func hidden(r rune) bool { return !unicode.IsGraphic(r) }

// Cut shortens s to limit bytes at most, between characters. A shortened result is a copy,
// so that it does not keep a huge input alive.
func Cut(s string, limit int) string {
	if len(s) <= limit {
		return s
	}
	for back := 1; back < utf8.UTFMax && limit > 0 && !utf8.RuneStart(s[limit]); back++ {
		limit--
	}
	return strings.Clone(s[:limit])
}

var jwtPattern = lazy.Regexp(`eyJ[\w-]{8,}(\.[\w-]*)*`)

// shortestSecret is the length below which a secret is not redacted. Otherwise a junk token such as
// "a" would blank out every "a" in a message.
const shortestSecret = 8

// Redact removes the given secrets from s, and anything else that looks like a JWT.
func Redact(s string, secrets ...string) string {
	const mark = "[redacted]"
	for _, secret := range secrets {
		if len(secret) >= shortestSecret && len(secret) <= len(s) {
			s = strings.ReplaceAll(s, secret, mark)
		}
	}
	if strings.IndexByte(s, 'J') < 0 || !strings.Contains(s, "eyJ") { // A J is rarer than an e, and so quicker to rule out.
		return s
	}
	return jwtPattern().ReplaceAllString(s, mark)
}

// Excerpt makes a server's or a user's words fit to quote. It redacts before it cuts, since half of a
// secret would not be found.
func Excerpt(s string, limit int, secrets ...string) string {
	return Line(Cut(Redact(s, secrets...), limit))
}
