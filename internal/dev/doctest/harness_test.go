package doctest

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// sample parses a page in which ~~~ fences the blocks and a line "@x" is the directive x.
func sample(text string) (*page, error) {
	lines := strings.Split(text, "\n")
	for i, line := range lines {
		if directive, ok := strings.CutPrefix(line, "@"); ok {
			lines[i] = "<!-- doctest: " + directive + " -->"
		}
	}
	return parsePage("docs/sample.md", []byte(strings.Join(lines, "\n")+"\n"))
}

func TestHarnessFindsFaults(t *testing.T) {
	known, pages := coverers(t), manual(t)
	check := func(t *testing.T, text string) error {
		p, err := sample(text)
		if err != nil {
			return err
		}
		for _, b := range p.blocks {
			err = errors.Join(err, checkMarks(b, known))
		}
		for _, link := range p.links {
			err = errors.Join(err, checkLink(p, link, pages))
		}
		return errors.Join(err, newShell(t, map[string]string{"PATH": os.Getenv("PATH")}).runPage(p))
	}
	for name, c := range map[string]struct{ text, want string }{
		"state carries over": {"~~~sh\nexport A=1; mkdir d; cd d\n~~~\n@prints ^1 .*/d$\n~~~sh\necho $A $PWD\n~~~", ""},
		"a function stays":   {"~~~sh\nf() { echo 1; }\n~~~\n@prints ^1$\n~~~sh\nf\n~~~", ""},
		"file and output":    {"@file a/b\n~~~json\n[1, 2]\n~~~\n~~~sh\ncat a/b\n~~~\n@output\n~~~\n[1...]\n~~~", ""},
		"background job":     {"~~~sh\nsleep 600 &\nexport JOB=$!\n~~~\n~~~sh\nkill -0 $JOB\n~~~", ""},
		"free port":          {"@port 8080\n@before A=8080\n~~~sh\ntest $A = 8080; test $A != $((8000+80))\n~~~", ""},
		"stated exit":        {"@exit 1\n~~~sh\ntrue\necho |\n  false\n~~~", ""},
		"excerpt":            {"@excerpt go.mod\n~~~\nmodule " + module + "\n~~~", ""},
		"diagram":            {"@diagram\n~~~text\na -> b\n~~~", ""},
		"data as a diagram":  {"@diagram\n~~~json\n{}\n~~~", "nothing tests"},
		"unmarked":           {"~~~json\n{}\n~~~", "nothing tests"},
		"in a list":          {"- a\n\n  ~~~sh\n  false\n  ~~~", "sample.md:3: exit code 1"},
		"indented":           {"    rbacctl", "fence it"},
		"misspelt":           {"@exits 1\n~~~sh\ntrue\n~~~", "no directive"},
		"stray":              {"@exit 1\nwords", "no fenced block"},
		"idle directive":     {"@prints x\n~~~go\nx := 1\n~~~", "no effect"},
		"unknown test":       {"@covered-by TestNothing\n~~~sh\nx\n~~~", "no test or make target"},
		"stale excerpt":      {"@excerpt go.mod\n~~~\nmodule other\n~~~", "not a part"},
		"failure in a pipe":  {"~~~sh\nfalse | cat\ntrue\n~~~", "exit code 1, want 0"},
		"early failure":      {"@exit 1\n~~~sh\nfalse\nfalse\n~~~", "before the last"},
		"no failure":         {"@exit 1\n~~~sh\ntrue\n~~~", "exit code 0, want 1"},
		"not printed":        {"@prints b\n~~~sh\necho a\n~~~", "nothing printed matches"},
		"failing after":      {"@after false\n~~~sh\ntrue\n~~~", "after it"},
		"output's order":     {"~~~sh\necho a; echo b\n~~~\n@output\n~~~\nb\na\n~~~", "not in this order"},
		"dead link":          {"| a |\n|---|\n| [b](gone.md) |", "no such file"},
		"dead anchor":        {"[c](../README.md#nowhere)", "no such heading"},
	} {
		t.Run(name, func(t *testing.T) {
			err := check(t, c.text)
			if (err == nil) != (c.want == "") || err != nil && !strings.Contains(err.Error(), c.want) {
				t.Errorf("got %v, want %q", err, c.want)
			}
		})
	}
}

func TestHarnessBuildsFragments(t *testing.T) {
	p, err := sample("@run\n@given const n = 2\n@exit 1\n@prints ^2 <nil>$\n@prints the end\n~~~go\n" +
		"type T struct{}\n\nfunc (T) N() int { return n }\n\nunused := 1\nfmt.Println(T{}.N(), ctx.Err())\nreturn errors.New(\"the end\")\n~~~")
	must(t, err)
	s := newShell(t, nil)
	write(t, filepath.Join(s.dir, ".env"), "")
	s.program, err = build(t, []*page{p})
	must(t, err)
	must(t, s.runPage(p))

	p, err = sample("~~~go\nfmt.Println()\nfmt.Gone()\n~~~")
	must(t, err)
	if _, err := build(t, []*page{p}); err == nil || !strings.Contains(err.Error(), "sample.md:3") {
		t.Errorf("got %v, want an error at the page's line 3", err)
	}
}

func FuzzPage(f *testing.F) {
	f.Add("# A\n<!-- doctest: run -->\n```go\nfmt.Println(token)\n```\n[a](b) <!-- doctest: exit 1 -->")
	f.Fuzz(func(t *testing.T, text string) {
		p, _ := parsePage("sample.md", []byte(text))
		for _, b := range p.blocks {
			if source, err := asPackage(b, nil); err == nil && !strings.Contains(source, "package block") {
				t.Errorf("no package came of %q", b.text)
			}
		}
	})
}
