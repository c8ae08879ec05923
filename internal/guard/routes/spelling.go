package routes

import (
	"errors"
	"fmt"
	"net/url"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

// MaxPathBytes is twice what nginx takes by default.
const MaxPathBytes = 16 << 10

// CheckSpelling refuses a method or an undecoded path that different servers could read in different
// ways. Its errors never quote the input.
func CheckSpelling(method, path string) error {
	switch {
	case !isMethod(method):
		return errors.New("the method must consist of capital letters")
	case !strings.HasPrefix(path, "/"):
		return errors.New(`the target is not a path that starts with "/"`)
	case len(path) > MaxPathBytes:
		return fmt.Errorf("the path has %d bytes, and the limit is %d", len(path), MaxPathBytes)
	}
	for left := path[1:]; left != ""; {
		var text string
		text, left, _ = strings.Cut(left, "/")
		if err := checkSegment(text); err != nil {
			return fmt.Errorf("the path has %w", err)
		}
	}
	return nil
}

func checkSegment(sent string) error {
	if isPlain(sent) {
		return nil
	}
	text, err := url.PathUnescape(sent)
	switch {
	case err != nil:
		return errors.New("a broken escape")
	case strings.ContainsAny(sent, " #?"):
		return errors.New(`a space, "#" or "?" that is not escaped`)
	case strings.TrimFunc(text, func(r rune) bool { return r == '.' || unicode.IsSpace(r) }) == "":
		return errors.New("an empty or dot segment")
	case strings.ContainsAny(text, `/\;`):
		return errors.New("an escaped slash, a backslash or a semicolon")
	case !utf8.ValidString(text) || strings.ContainsFunc(text, unicode.IsControl):
		return errors.New("a control character, or bytes that are not UTF-8")
	case hasEscape(sent, func(r rune) bool { return isWordChar(r) || r == '.' }):
		return errors.New(`an escaped letter, digit, ".", "-" or "_"`)
	case hasEscape(text, func(rune) bool { return true }):
		return errors.New("a character that is escaped twice")
	}
	return nil
}

// isPlain is the fast path. It accepts a segment of letters, digits, "-", "_" and "." that does not
// start with a dot.
func isPlain(text string) bool {
	for i := range len(text) {
		if !isWordChar(rune(text[i])) && (text[i] != '.' || i == 0) {
			return false
		}
	}
	return text != ""
}

func hasEscape(text string, of func(rune) bool) bool {
	for i := 0; i+2 < len(text); i++ {
		if text[i] != '%' {
			continue
		}
		if code, err := strconv.ParseUint(text[i+1:i+3], 16, 8); err == nil && of(rune(code)) {
			return true
		}
	}
	return false
}

func isMethod(method string) bool {
	return method != "" && !strings.ContainsFunc(method, func(r rune) bool { return (r < 'A' || r > 'Z') && r != '-' })
}

func isAlphanumeric(r rune) bool {
	return 'a' <= r && r <= 'z' || 'A' <= r && r <= 'Z' || '0' <= r && r <= '9'
}

func isWordChar(r rune) bool { return isAlphanumeric(r) || r == '-' || r == '_' }

// decode is for text that passed CheckSpelling.
func decode(sent string) string {
	if !strings.Contains(sent, "%") {
		return sent
	}
	text, _ := url.PathUnescape(sent)
	return text
}

// fold returns the same text for all segments that the most lenient router treats as equal. It
// converts to upper case first, so that "ſ" and "ı" become "s" and "i".
func fold(sent string) string {
	if isPlain(sent) {
		return strings.ToLower(sent)
	}
	return strings.ToLower(strings.ToUpper(strings.TrimSpace(decode(sent))))
}
