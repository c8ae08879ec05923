package doctest

import (
	"bytes"
	"errors"
	"fmt"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/yuin/goldmark"
	"github.com/yuin/goldmark/ast"
	"github.com/yuin/goldmark/extension"
	"github.com/yuin/goldmark/text"

	"github.com/umaauthz/rbac/internal/base/textfile"
	"github.com/umaauthz/rbac/internal/dev/testenv"
)

const maxFileBytes = 4 << 20

type page struct {
	path    string // from the top of the checkout, with slashes
	source  []byte
	blocks  []block
	links   []string
	anchors []string
}

type block struct {
	page       string
	line       int // of its opening fence
	lang, text string
	directives map[string][]string
}

func (b block) String() string { return fmt.Sprintf("%s:%d", b.page, b.line) }

func (b block) has(directive string) bool { return len(b.directives[directive]) > 0 }

func (b block) arg(directive string) string { return strings.Join(b.directives[directive], "\n") }

func (b block) testedElsewhere() bool { return b.has("covered-by") || b.has("excerpt") }

func (b block) compiles() bool { return b.lang == "go" && !b.testedElsewhere() }

func (b block) runs() bool {
	return b.compiles() && b.has("run") || b.lang == "sh" && !b.testedElsewhere() && !b.has("file")
}

// manual returns every page, the README first.
func manual(t *testing.T) []*page {
	t.Helper()
	files, err := filepath.Glob(inCheckout("docs/*.md"))
	must(t, err)
	pages := []*page{readPage(t, "README.md")}
	for _, file := range files {
		pages = append(pages, readPage(t, "docs/"+filepath.Base(file)))
	}
	return pages
}

func readPage(t *testing.T, path string) *page {
	t.Helper()
	p, err := parsePage(path, []byte(read(t, path)))
	must(t, err)
	return p
}

func parsePage(path string, source []byte) (*page, error) {
	p := &page{path: path, source: source}
	pending := map[string][]string{}
	doc := goldmark.New(goldmark.WithExtensions(extension.Table)).Parser().Parse(text.NewReader(source))
	err := ast.Walk(doc, func(node ast.Node, entering bool) (ast.WalkStatus, error) {
		if !entering {
			return ast.WalkContinue, nil
		}
		var err error
		switch n := node.(type) {
		case *ast.HTMLBlock:
			err = p.readDirectives(n, pending)
		case *ast.FencedCodeBlock:
			p.blocks = append(p.blocks, block{path, p.line(n) - 1, string(n.Language(source)), string(n.Lines().Value(source)), pending})
			pending = map[string][]string{}
		case *ast.CodeBlock:
			err = errors.New("an indented block cannot be tested; fence it")
		case *ast.RawHTML:
			if bytes.Contains(n.Segments.Value(source), []byte("doctest")) {
				node, err = n.Parent(), errors.New("a directive needs a line of its own")
			}
		case *ast.Heading:
			p.anchors = append(p.anchors, anchor(string(n.Lines().Value(source))))
		case *ast.Link:
			p.links = append(p.links, string(n.Destination))
		case *ast.Image:
			p.links = append(p.links, string(n.Destination))
		}
		if err != nil {
			return ast.WalkStop, fmt.Errorf("%s:%d: %w", path, p.line(node), err)
		}
		return ast.WalkContinue, nil
	})
	return p, err
}

// line is where a node's text starts.
func (p *page) line(n ast.Node) int {
	if n.Type() == ast.TypeInline || n.Lines().Len() == 0 {
		return 1
	}
	return 1 + bytes.Count(p.source[:n.Lines().At(0).Start], []byte("\n"))
}

var (
	directiveForm = regexp.MustCompile(`^<!-- doctest: ([a-z-]+)(?: (.+))? -->$`)
	bare          = []string{"run", "output", "diagram"}
	withArgument  = []string{"run", "exit", "prints", "before", "after", "given", "port", "file", "excerpt", "covered-by"}
	notInAnchor   = regexp.MustCompile(`[^\pL\pN_ -]`)
)

func (p *page) readDirectives(n *ast.HTMLBlock, into map[string][]string) error {
	comment := strings.TrimSpace(string(n.Lines().Value(p.source)))
	if !strings.Contains(comment, "doctest") {
		return nil
	}
	m := directiveForm.FindStringSubmatch(comment)
	if m == nil || m[2] == "" && !slices.Contains(bare, m[1]) || m[2] != "" && !slices.Contains(withArgument, m[1]) {
		return fmt.Errorf("%q is no directive; see go doc ./internal/dev/doctest", comment)
	}
	if next := n.NextSibling(); next == nil || next.Kind() != ast.KindFencedCodeBlock && next.Kind() != ast.KindHTMLBlock {
		return errors.New("no fenced block follows the directive")
	}
	into[m[1]] = append(into[m[1]], m[2])
	return nil
}

// anchor spells a heading as GitHub does in a link.
func anchor(heading string) string {
	return strings.ReplaceAll(notInAnchor.ReplaceAllString(strings.ToLower(heading), ""), " ", "-")
}

func inCheckout(path string) string { return filepath.Join(testenv.Root(), filepath.FromSlash(path)) }

func read(t *testing.T, path string) string {
	t.Helper()
	data, err := textfile.Read(inCheckout(path), maxFileBytes)
	must(t, err)
	return string(data)
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
