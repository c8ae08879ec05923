// Package rules reads the file that says which pair guards each of an MCP server's tools, prompts and
// resources. docs/mcp.md describes it.
package rules

import (
	"cmp"
	"errors"
	"fmt"
	"net/url"
	"strings"

	"github.com/umaauthz/rbac/internal/base/safetext"
	"github.com/umaauthz/rbac/internal/base/yamlfile"
	"github.com/umaauthz/rbac/internal/check/names"
	"github.com/umaauthz/rbac/internal/guard/matrix"
)

// A Kind is one of the things that a server offers.
type Kind int

// The kinds.
const (
	Tool Kind = iota
	Prompt
	Resource
)

func (k Kind) String() string { return [...]string{"tool", "prompt", "resource"}[k] }

// Key is the field that names one, in a row and in the protocol.
func (k Kind) Key() string { return [...]string{"name", "name", "uri"}[k] }

// Rules are a checked file. They never change.
type Rules struct {
	URL  string // as it was written, since it is the audience too
	Path string // at which the guard is asked
	// Origins are the web pages that may call the server. The first is the URL's own.
	Origins     []string
	OAuthScopes []string
	MetadataURL *url.URL

	tables [Resource + 1]table
	rows   []*row
}

// Load reads a file. Its errors name the file and the line.
func Load(path string) (*Rules, error) { return yamlfile.Load(path, matrix.MaxFileSize, fromNode) }

// Parse is Load for a file's bytes.
func Parse(data []byte) (*Rules, error) {
	return yamlfile.LoadBytes(data, matrix.MaxFileSize, fromNode)
}

// Is reports whether a file is meant to hold MCP rules, and not routes.
func Is(root *yamlfile.Node) bool {
	return root.Get("routes") == nil && cmp.Or(root.Get("url"), root.Get("tools"), root.Get("prompts"), root.Get("resources")) != nil
}

// Len is the number of rows.
func (r *Rules) Len() int { return len(r.rows) }

func fromNode(root *yamlfile.Node) (*Rules, error) {
	r, errs := read(root)
	if len(errs) > 0 {
		return nil, errs[0]
	}
	return r, nil
}

// read returns the rows that it could read, and the errors of the others.
func read(root *yamlfile.Node) (r *Rules, errs []error) {
	r = &Rules{}
	if err := cmp.Or(root.NeedVersion(1), root.Only("version", "url", "path", "origins", "oauth_scopes", "tools", "prompts", "resources")); err != nil {
		return r, []error{err}
	}
	note := func(err error) {
		if err != nil {
			errs = append(errs, err)
		}
	}
	note(r.readAddress(root))
	note(eachText(root.Get("origins"), r.addOrigin))
	note(eachText(root.Get("oauth_scopes"), r.addScope))
	for kind := range Resource + 1 {
		nodes, err := items(root.Get(kind.String() + "s"))
		note(err)
		for _, node := range nodes {
			if len(r.rows) == maxRows {
				return r, append(errs, yamlfile.Errorf(node.Line, "there are more than %d rows", maxRows))
			}
			row, err := readRow(kind, node)
			if err == nil {
				r.rows, err = append(r.rows, row), r.tables[kind].add(row)
			}
			note(err)
		}
		note(r.tables[kind].findTie())
	}
	return r, errs
}

// items takes a list that is absent or has nothing after its key as empty.
func items(list *yamlfile.Node) ([]*yamlfile.Node, error) {
	if list == nil || list.Kind == yamlfile.Null {
		return nil, nil
	}
	return list.Items()
}

// withText hands a node's text to use, whose error it gives the node's line. It passes over a nil node.
func withText(node *yamlfile.Node, use func(string) error) error {
	if node == nil {
		return nil
	}
	text, err := node.Text()
	if err != nil {
		return err
	}
	if err := use(text); err != nil {
		return yamlfile.Errorf(node.Line, "%v", err)
	}
	return nil
}

func eachText(list *yamlfile.Node, use func(string) error) error {
	nodes, err := items(list)
	for _, node := range nodes {
		err = cmp.Or(err, withText(node, use))
	}
	return err
}

// MetadataPath is where RFC 9728 puts a server's metadata, before the path of its URL.
const MetadataPath = "/.well-known/oauth-protected-resource"

func (r *Rules) readAddress(root *yamlfile.Node) error {
	node, err := root.Need("url")
	return cmp.Or(err,
		withText(node, func(text string) error {
			u, err := parseURL(text)
			if err != nil {
				return fmt.Errorf(`"url" %w, such as https://tools.example.com/mcp`, err)
			}
			r.URL, r.Path, r.Origins = text, u.Path, []string{originOf(u)}
			r.MetadataURL = &url.URL{Scheme: u.Scheme, Host: u.Host, Path: MetadataPath + strings.TrimSuffix(u.Path, "/")}
			return nil
		}),
		withText(root.Get("path"), func(text string) error {
			if r.Path = text; !strings.HasPrefix(text, "/") {
				return errors.New(`"path" must start with "/"`)
			}
			return nil
		}))
}

func parseURL(text string) (*url.URL, error) {
	u, err := url.Parse(text)
	if err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Hostname() == "" || u.User != nil ||
		!safetext.IsVisibleASCII(text) || strings.ContainsAny(text, `?#"\*`) {
		return nil, errors.New("must be an http or https address in ASCII, without a user, a query or a wildcard")
	}
	return u, nil
}

// originOf spells an origin as a browser sends it.
func originOf(u *url.URL) string {
	usualPort := map[string]string{"http": ":80", "https": ":443"}[u.Scheme]
	return u.Scheme + "://" + strings.TrimSuffix(strings.ToLower(u.Host), usualPort)
}

func (r *Rules) addOrigin(text string) error {
	u, err := url.Parse(text) // of any scheme, as a browser's extension has
	if err != nil || u.Scheme == "" || u.Host == "" || strings.Trim(u.Path, "/") != "" || strings.ContainsAny(text, "?#@*") {
		return errors.New("an origin is a scheme and a host, such as https://chat.example.com")
	}
	r.Origins = append(r.Origins, originOf(u))
	return nil
}

func (r *Rules) addScope(text string) error {
	if text == "" || !safetext.IsVisibleASCII(text) || strings.ContainsAny(text, `"\`) {
		return errors.New("an OAuth scope is one word of ASCII")
	}
	r.OAuthScopes = append(r.OAuthScopes, text)
	return nil
}

// FixedPairs returns, once each, the pairs that the rows name without anything from a call.
func (r *Rules) FixedPairs() (pairs []names.Pair) {
	seen := map[names.Pair]bool{{}: true}
	for _, row := range r.rows {
		for _, pair := range []names.Pair{{Resource: row.known(), Scope: row.scope}, row.listIf} {
			if !seen[pair] && !strings.Contains(pair.Resource, "{") {
				pairs, seen[pair] = append(pairs, pair), true
			}
		}
	}
	return pairs
}

// CheckNames returns an error for the first row whose names the given rules would always deny.
func (r *Rules) CheckNames(rules names.Rules) error {
	for _, row := range r.rows {
		if err := row.checkNames(rules); err != nil {
			return yamlfile.Errorf(row.line, "%v", err)
		}
	}
	return nil
}
