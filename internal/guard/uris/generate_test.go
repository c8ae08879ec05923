package uris_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/umaauthz/rbac/internal/guard/uris"
)

// A generator draws from few words, so that its URIs overlap often.
type generator struct{ *rand.Rand }

func newGenerator(seed uint64) generator { return generator{rand.New(rand.NewPCG(seed, 0))} }

// word returns a usual word, or one time in twelve a rare one.
func (g generator) word(usual, rare string) string {
	words := strings.Split(usual, " ")
	if g.IntN(12) == 0 {
		words = strings.Split(rare, " ")
	}
	return words[g.IntN(len(words))]
}

func (g generator) resources() []uris.Resource {
	resources := make([]uris.Resource, 2+g.IntN(6))
	for i := range resources {
		r := uris.Resource{Name: fmt.Sprint("r", i), UserOwned: g.IntN(20) == 0}
		for range 1 + g.IntN(5)/3 {
			var uri string
			for range g.IntN(4) {
				uri += "/" + g.word("a b c a b {id}", "A B a:b v{n} {n}.html é x.html")
			}
			if uri += g.word("  /*", "/ /*.html /*.css"); uri == "" {
				uri = "/"
			}
			r.URIs = append(r.URIs, uri)
		}
		r.URIs = slices.Compact(slices.Sorted(slices.Values(r.URIs)))
		resources[i] = r
	}
	return resources
}

// paths returns paths at and near the URIs.
func (g generator) paths(resources []uris.Resource, count int) (paths []string) {
	var all []string
	for _, r := range resources {
		all = append(all, r.URIs...)
	}
	value := func() string {
		return g.word("a b c 7", "A B a:b a%3Ab v1 x.html x.css %C3%A9 * x* %7B %7D %7Bid%7D *.html")
	}
	for range count {
		var path string
		for segment := range strings.SplitSeq(all[g.IntN(len(all))][1:], "/") {
			switch {
			case segment == "*":
				for range g.IntN(3) {
					path += "/" + value()
				}
			case strings.HasPrefix(segment, "*."):
				path += "/x" + segment[1:]
			case strings.ContainsAny(segment, "{é") || g.IntN(12) == 0:
				path += "/" + value()
			default:
				path += "/" + segment
			}
		}
		if path += g.word("", "/ / /a /7"); path == "" {
			path = "/"
		}
		paths = append(paths, path)
	}
	return slices.Compact(slices.Sorted(slices.Values(paths)))
}

func TestGeneratedTablesLoad(t *testing.T) {
	for seed := range uint64(300) {
		g := newGenerator(seed)
		resources := g.resources()
		for i := range resources {
			resources[i].Scopes = strings.Fields(g.word("GET view ", "GET"))
		}
		first, _ := load(t, resources)
		slices.Reverse(resources)
		if again, _ := load(t, resources); string(again.YAML()) != string(first.YAML()) {
			t.Errorf("seed %d: the order of the resources changes the table", seed)
		}
	}
}
