// Package lazy puts off work that would otherwise slow the start of every program.
package lazy

import (
	"regexp"
	"sync"
)

// Regexp is regexp.MustCompile for a package-level variable. It compiles at the first use.
func Regexp(expr string) func() *regexp.Regexp {
	return sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(expr) })
}
