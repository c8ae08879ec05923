package eval

import (
	"strings"

	"github.com/umaauthz/rbac/internal/base/lazy"
)

// scriptGap is what JavaScript skips between two words: white space and comments.
const scriptGap = `(?:[ \t\r\n]|//[^\r\n\x{2028}\x{2029}]*(?:[\r\n]|\z)|/\*(?:[^*]|\*+[^*/])*\*+/)*`

// stockScript matches the script of the "Default Policy" that older versions of Keycloak gave to
// every new resource server: $evaluation.grant();
var stockScript = lazy.Regexp(strings.Join([]string{`\A`, `\$evaluation`, `\.`, `grant`, `\(`, `\)`, `;?`, `\z`}, scriptGap))

// compileScript leaves every script to the server, except the stock one.
func compileScript(p *Policy) {
	if p.Type != TypeScript || !stockScript().MatchString(p.Config["code"]) {
		p.Doubt = p.Describe() + " is a script, which only the server can run"
	}
}
