package lint

import (
	_ "embed"
	"maps"
	"strings"
	"sync"
)

//go:embed shapes.txt
var shapesText string

// A kind is one kind of object in a realm's file. shapes.txt explains its parts.
type kind struct {
	types                   map[string]string // by key
	takes, required, unique []string
}

var kinds = sync.OnceValue(func() map[string]*kind {
	all := map[string]*kind{}
	var k *kind
	for line := range strings.Lines(shapesText) {
		words := strings.Fields(line)
		if len(words) == 0 || words[0] == "#" {
			continue
		}
		switch label, isPart := strings.CutSuffix(words[0], ":"); {
		case !isPart:
			k = &kind{types: map[string]string{}}
			all[label] = k
		case label == "like":
			maps.Copy(k.types, all[words[1]].types)
		case label == "takes":
			k.takes = words[1:]
		case label == "required":
			k.required = words[1:]
		case label == "unique":
			k.unique = words[1:]
		default:
			for _, key := range words[1:] {
				k.types[key] = label
			}
		}
	}
	return all
})
