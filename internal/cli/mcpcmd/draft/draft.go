// Package draft turns what an MCP server offers into rules to start from.
//
// The server's names are untrusted. Each stands in its own row as quoted text, and never as a pattern or
// a placeholder. The names of the pairs are made from them, and hold only letters, digits, "_" and "-".
package draft

import (
	"errors"
	"regexp"
	"strings"

	"github.com/umaauthz/rbac/internal/base/safetext"
	"github.com/umaauthz/rbac/internal/cli/mcpcmd/survey"
	"github.com/umaauthz/rbac/internal/guard/mcp/rules"
)

const maxShownBytes = 200

var scopes = [...]string{rules.Tool: "invoke", rules.Prompt: "get", rules.Resource: "read"}

// Options are the user's choices. URL and Prefix must have passed their checks.
type Options struct {
	URL, Prefix string
	// Safe escapes text for a terminal, and removes secrets from it.
	Safe func(string) string
}

// A Draft is also the output of --json.
type Draft struct {
	Version int       `json:"version"`
	URL     string    `json:"url"`
	Rows    []Row     `json:"rows"`
	LeftOut []LeftOut `json:"leftOut"`
}

// A Row gives one tool, prompt or resource a pair that no other row has.
type Row struct {
	Kind     string `json:"kind"`
	Name     string `json:"name"`
	Resource string `json:"resource"`
	Scope    string `json:"scope"`
}

// A LeftOut has no row, so the guard denies it.
type LeftOut struct {
	Kind   string `json:"kind"`
	Name   string `json:"name"` // shortened, and safe to show
	Reason string `json:"reason"`
}

// CheckPrefix keeps the resources within the narrower of the name rules.
func CheckPrefix(prefix string) error {
	if !regexp.MustCompile(`^[a-z0-9_]{0,40}$`).MatchString(prefix) {
		return errors.New(`--prefix may hold up to 40 lower-case letters, digits and "_"`)
	}
	return nil
}

// New keeps the server's order, and takes a repeated name once.
func New(offers []survey.Offer, opts Options) *Draft {
	d := &Draft{Version: 1, URL: opts.URL, Rows: []Row{}, LeftOut: []LeftOut{}}
	for kind := range rules.Resource + 1 {
		leaveOut := func(name string, why error) {
			d.LeftOut = append(d.LeftOut, LeftOut{kind.String(), safetext.Cut(opts.Safe(name), maxShownBytes), why.Error()})
		}
		var patterns []string
		seen := map[string]bool{}
		for _, offer := range offers {
			if offer.Kind != kind {
				continue
			}
			if pattern, err := patternOf(offer, opts.Safe); err != nil {
				leaveOut(offer.Name, err)
			} else if !seen[pattern] {
				patterns, seen[pattern] = append(patterns, pattern), true
			}
		}
		patterns = append(patterns, rules.TieBreakers(patterns)...)
		resourceKind := strings.TrimPrefix(opts.Prefix+"_"+kind.String(), "_")
		for i, id := range idsOf(patterns) {
			if id == "" {
				leaveOut(patterns[i], errors.New("its resource would have the name of another's"))
			} else {
				d.Rows = append(d.Rows, Row{kind.String(), patterns[i], resourceKind + ":" + id, scopes[kind]})
			}
		}
	}
	return d
}

// patternOf returns what the offer's row must match. Only a URI template gets a "*", in place of all
// from its first variable to its last.
func patternOf(offer survey.Offer, safe func(string) string) (string, error) {
	pattern := offer.Name
	start, _, hasVariable := strings.Cut(pattern, "{")
	switch {
	case strings.Contains(pattern, "*") && (!offer.Template || strings.Contains(start, "*")):
		return "", errors.New(`a row would read its "*" as any text`)
	case safe(pattern) != pattern:
		return "", errors.New("it holds a control character, an invisible one, or a secret")
	case !offer.Template || !hasVariable:
	case !strings.Contains(start, ":"):
		return "", errors.New("it has a variable in its scheme, so its row would match too much")
	default:
		end := pattern[strings.LastIndexAny(pattern, "{}")+1:]
		if strings.ContainsAny(end, "?#*") {
			end = ""
		}
		pattern = start + "*" + end
	}
	return pattern, rules.CheckPattern(offer.Kind, pattern)
}
