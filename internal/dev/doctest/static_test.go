package doctest

import (
	"errors"
	"fmt"
	"io/fs"
	"net/url"
	"os"
	"path"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/umaauthz/rbac/internal/base/textfile"
)

func TestEveryBlockIsTested(t *testing.T) {
	known := coverers(t)
	for _, p := range manual(t) {
		for _, b := range p.blocks {
			if err := checkMarks(b, known); err != nil {
				t.Errorf("%s: %v", b, err)
			}
		}
	}
}

func TestLinks(t *testing.T) {
	pages := manual(t)
	for _, p := range append(pages, readPage(t, "SECURITY.md"), readPage(t, "ARCHITECTURE.md")) {
		for _, link := range p.links {
			if err := checkLink(p, link, pages); err != nil {
				t.Errorf("%s: the link %s: %v", p.path, link, err)
			}
		}
	}
	for _, p := range pages[1:] {
		if !slices.Contains(pages[0].links, p.path) {
			t.Errorf("the README's table lacks %s", p.path)
		}
	}
}

// checkMarks refuses a block that nothing tests, and a directive that would have no effect.
func checkMarks(b block, known map[string]bool) error {
	drawing := b.has("diagram") && b.lang == "text"
	if !b.runs() && !b.compiles() && !b.testedElsewhere() && !b.has("file") && !b.has("output") && !drawing {
		return fmt.Errorf("nothing tests this %q block; see go doc ./internal/dev/doctest", b.lang)
	}
	for _, directive := range []string{"run", "exit", "prints", "before", "after"} {
		if b.has(directive) && !b.runs() {
			return fmt.Errorf("%q has no effect on a block that is not run", directive)
		}
	}
	for _, name := range b.directives["covered-by"] {
		if !known[name] {
			return fmt.Errorf("there is no test or make target %q", name)
		}
	}
	if b.has("excerpt") {
		whole, err := textfile.Read(inCheckout(b.arg("excerpt")), maxFileBytes)
		if err != nil {
			return err
		}
		if !strings.Contains(unindent(string(whole)), unindent(b.text)) {
			return fmt.Errorf("it is not a part of %s", b.arg("excerpt"))
		}
	}
	return nil
}

func unindent(text string) string {
	return "\n" + regexp.MustCompile(`(?m)^[ \t]+`).ReplaceAllString(text, "")
}

// coverers returns the names that covered-by may give.
func coverers(t *testing.T) map[string]bool {
	t.Helper()
	known := map[string]bool{}
	for _, m := range regexp.MustCompile(`(?m)^([\w-]+):`).FindAllStringSubmatch(read(t, "Makefile"), -1) {
		known["make "+m[1]] = true
	}
	function := regexp.MustCompile(`(?m)^func ((?:Test|Example|Benchmark|Fuzz)\w*)\(`)
	for _, file := range sourceFiles(t) {
		if strings.HasSuffix(file, "_test.go") {
			for _, m := range function.FindAllStringSubmatch(read(t, file), -1) {
				known[m[1]] = true
			}
		}
	}
	return known
}

// sourceFiles lists the checkout, but for hidden files and what tools leave there.
func sourceFiles(t *testing.T) (files []string) {
	t.Helper()
	must(t, fs.WalkDir(os.DirFS(inCheckout(".")), ".", func(name string, entry fs.DirEntry, err error) error {
		if err != nil || name == "." {
			return err
		}
		ignored := strings.HasPrefix(entry.Name(), ".") || entry.Name() == "node_modules" || name == "bin" || name == "dist"
		if ignored && entry.IsDir() {
			return fs.SkipDir
		}
		if !ignored && entry.Type().IsRegular() {
			files = append(files, name)
		}
		return nil
	}))
	return files
}

func checkLink(from *page, link string, pages []*page) error {
	address, err := url.Parse(link)
	if err != nil || address.IsAbs() {
		return err
	}
	target := from.path
	if address.Path != "" {
		target = path.Join(path.Dir(from.path), address.Path)
	}
	if _, err := fs.Stat(os.DirFS(inCheckout(".")), target); err != nil {
		return errors.New("the repository has no such file")
	}
	for _, p := range pages {
		if p.path == target && address.Fragment != "" && !slices.Contains(p.anchors, address.Fragment) {
			return errors.New("the page has no such heading")
		}
	}
	return nil
}
