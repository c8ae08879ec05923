package eval

import (
	"errors"
	"fmt"
	"regexp"
	"strings"
	"unicode/utf8"

	"github.com/umaauthz/rbac/internal/base/lazy"
)

// A javaRegex is a pattern within the syntax on which Java and Go agree.
type javaRegex struct {
	whole *regexp.Regexp
	// asciiOnly is set if the pattern uses case folding, word boundaries or Unicode classes. Java and
	// Go agree on those only for ASCII text.
	asciiOnly bool
}

// These are the pieces of syntax that Java and Go read alike. Anything else is refused, so new
// syntax in either language cannot cause a wrong answer.
const (
	sharedEscape = `\\[dDwWsStnrfa]|\\x[0-9A-Fa-f]{2}|\\[pP]\{(?:L[ul]?|Nd?)\}|\\[ -/:-@\[-\x60{-~]`
	sharedClass  = `\[\^?(?:` + sharedEscape + `|[^\[\]\\])+\]`
	sharedRepeat = `(?:[*+?]|\{(?:0|[1-9]\d*)(?:,(?:0|[1-9]\d*)?)?\})\??`
	sharedGroup  = `\(\?[is]*(?:-[is]+)?[:)]|\(\?<[A-Za-z][A-Za-z0-9]*>`
	sharedPiece  = `\A(?s:\\Q.+?\\E|\\[bBAz]|` + sharedEscape + `|` + sharedClass + `|` + sharedRepeat + `|` + sharedGroup + `|[^\\\[{])`
)

var piecePattern = lazy.Regexp(sharedPiece)

func compileJava(pattern string) (*javaRegex, error) {
	r := &javaRegex{}
	named := map[string]bool{}
	last, folds := "(", false
	for rest := pattern; rest != ""; {
		piece := piecePattern().FindString(rest)
		switch {
		case piece == "" || strings.HasPrefix(rest, `\Q\E`) || named[piece],
			piece[0] == '[' && (strings.Contains(piece, "&&") || strings.HasPrefix(rest, "[^]")),
			strings.ContainsAny(piece[:1], "*+?{") && (last[0] == '(' || strings.ContainsAny(last[:1], "*+?{")):
			return nil, fmt.Errorf("the syntax at character %d exists only in Java, means something else in Go, or is wrong",
				utf8.RuneCountInString(pattern[:len(pattern)-len(rest)])+1)
		case strings.HasPrefix(piece, "(?<"):
			named[piece] = true
		case strings.HasPrefix(piece, "(?"):
			folds = folds || strings.Contains(piece, "i")
		}
		last, rest = piece, rest[len(piece):]
	}
	classes := strings.Contains(pattern, `\p`) || strings.Contains(pattern, `\P`)
	if folds && (classes || !isASCII(pattern)) {
		return nil, errors.New("Java and Go ignore case differently beyond ASCII") //nolint:staticcheck // Java is a name
	}
	r.asciiOnly = folds || classes || strings.Contains(pattern, `\b`) || strings.Contains(pattern, `\B`)
	// Compile the pattern alone first, because the group around it could balance a stray bracket.
	_, err := regexp.Compile(pattern)
	if err == nil {
		r.whole, err = regexp.Compile(`\A(?:` + pattern + `)\z`)
	}
	return r, err
}

// match says whether the whole value matches. It returns Unknown for a value on which Java and Go
// may disagree, such as one with a line break or \v.
func (r *javaRegex) match(value string) Verdict {
	if strings.ContainsAny(value, "\n\r\v\u0085\u2028\u2029") || r.asciiOnly && !isASCII(value) {
		return Unknown
	}
	return verdictOf(r.whole.MatchString(value))
}

func isASCII(s string) bool {
	return !strings.ContainsFunc(s, func(r rune) bool { return r >= utf8.RuneSelf })
}
