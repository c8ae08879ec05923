package safetext

import (
	"strings"
	"unicode"
)

// Cell makes s fit for a CSV cell. It escapes as [Line] does, and puts an apostrophe before
// whatever a spreadsheet would run as a formula. That includes a formula after a semicolon,
// where a spreadsheet that splits on semicolons starts a new cell. Quoting is left to encoding/csv.
func Cell(s string) string {
	parts := strings.Split(Line(s), ";")
	for i, part := range parts {
		if startsFormula(part) {
			parts[i] = "'" + part
		}
	}
	return strings.Join(parts, ";")
}

// startsFormula looks past spaces and quotes, which an import may strip. Some East Asian
// locales take the full-width signs too.
func startsFormula(s string) bool {
	s = strings.TrimLeftFunc(s, func(r rune) bool { return r == '"' || unicode.IsSpace(r) })
	return strings.IndexAny(s, "=+-@＝＋－＠") == 0
}
