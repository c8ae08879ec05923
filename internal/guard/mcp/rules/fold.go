package rules

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"

	"github.com/umaauthz/rbac/internal/base/lazy"
	"github.com/umaauthz/rbac/internal/base/safetext"
)

const (
	maxNameBytes = 8 << 10
	maxDecodings = 4
)

// fold returns the spelling that all of a name's spellings share, as far as we know how servers read
// them. It refuses a name that is unsafe under any row.
func fold(kind Kind, name string) (string, error) {
	if name == "" || len(name) > maxNameBytes {
		return "", fmt.Errorf("its %s must have from 1 to %d bytes", kind.Key(), maxNameBytes)
	}
	if kind != Resource && safetext.IsVisibleASCII(name) { // The rest would change nothing.
		return strings.ToLower(name), nil
	}
	plain := decode(kind, name)
	switch {
	case !utf8.ValidString(plain) || strings.ContainsFunc(plain, unicode.IsControl):
		return "", fmt.Errorf("its %s holds a control character, or is not UTF-8", kind.Key())
	case len(plain) > maxNameBytes:
		return "", fmt.Errorf("its %s stands for more than %d bytes", kind.Key(), maxNameBytes)
	case kind != Resource:
	case strings.Contains(plain, "%") && escape().MatchString(plain):
		return "", errors.New("its uri is escaped too many times over")
	case hasDotSegment(plain):
		return "", errors.New(`its uri has a "." or ".." segment`)
	}
	// This starts again from the name, because only a "?" or "#" that is not escaped ends a URI's path.
	return strings.TrimSpace(foldPart(kind, name)), nil
}

var (
	escape = lazy.Regexp(`%[0-9A-Fa-f]{2}`)
	// Java's servers ignore a segment's parameters, and Windows the dots and spaces at its end.
	parameters = lazy.Regexp(`;[^/]*`)
	slashes    = lazy.Regexp(`[. ]*/[. /]*/|[. ]+/`)
)

// decode undoes a URI's escapes, and turns letters such as "．" into those that they stand for.
func decode(kind Kind, text string) string {
	text = norm.NFKC.String(text)
	for i := 0; i < maxDecodings && kind == Resource && len(text) <= maxNameBytes && strings.Contains(text, "%"); i++ {
		text = norm.NFKC.String(escape().ReplaceAllStringFunc(text, func(escaped string) string {
			b, _ := strconv.ParseUint(escaped[1:], 16, 8)
			return string([]byte{byte(b)})
		}))
	}
	return text
}

// hasDotSegment also splits where some server does: Windows at "\" and ":", and Java's at ";".
func hasDotSegment(uri string) bool {
	for segment := range strings.FieldsFuncSeq(uri, func(r rune) bool { return strings.ContainsRune(`/\:;?#=&`, r) }) {
		if segment = strings.TrimSpace(segment); segment == "." || strings.HasPrefix(segment, "..") && strings.Trim(segment, ". ") == "" {
			return true
		}
	}
	return false
}

// foldPart is fold for any part of a name, and refuses nothing.
func foldPart(kind Kind, text string) string {
	if end := strings.IndexAny(text, "?#"); kind == Resource && end >= 0 {
		text = text[:end]
	}
	text = strings.ToLower(decode(kind, text))
	if kind != Resource {
		return text
	}
	text = strings.Replace(strings.ReplaceAll(text, `\`, "/"), "file://localhost/", "file:///", 1)
	return slashes().ReplaceAllString(parameters().ReplaceAllString(text, ""), "/")
}

// trimEnd drops what many servers and file systems ignore at the end of a name.
func trimEnd(folded string) string { return strings.TrimRight(folded, "/. ") }
