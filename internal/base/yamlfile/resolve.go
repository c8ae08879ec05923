package yamlfile

import (
	"go.yaml.in/yaml/v4"
)

const (
	maxDepth = 64
	// maxRepeated bounds the values that aliases add, and so the work of whoever walks the tree.
	maxRepeated = 2_000_000
	// bytesPerValue makes a long text count as several values.
	bytesPerValue = 32
)

// A resolved node carries the size and depth that it would have if every alias were written out.
type resolved struct {
	node         *Node
	size, height int
}

func (r *resolved) holds(child resolved) {
	r.size += child.size
	r.height = max(r.height, child.height+1)
}

type resolver struct {
	anchors  map[*yaml.Node]resolved // those that are complete
	repeated int
}

func resolve(documents []*yaml.Node) ([]*Node, error) {
	r := resolver{anchors: map[*yaml.Node]resolved{}}
	roots := make([]*Node, len(documents))
	for i, document := range documents {
		out, err := r.value(document.Content[0], "", 0)
		if err != nil {
			return nil, err
		}
		roots[i] = out.node
	}
	return roots, nil
}

func tooDeep(line int) error { return Errorf(line, "nested deeper than the limit of %d", maxDepth) }

func isNull(in *yaml.Node) bool { return in.Kind == yaml.ScalarNode && in.Tag == "!!null" }

func (r *resolver) value(in *yaml.Node, key string, depth int) (out resolved, err error) {
	switch {
	case depth > maxDepth:
		return out, tooDeep(in.Line)
	case in.Kind == yaml.AliasNode:
		return r.alias(in, depth)
	case in.Style&yaml.TaggedStyle != 0 && in.Tag != "!!str":
		return out, Errorf(in.Line, `tags are not supported; quote text that starts with "!"`)
	}
	out = resolved{node: &Node{Line: in.Line, key: key}, size: 1 + len(in.Value)/bytesPerValue}
	switch {
	case in.Kind == yaml.SequenceNode:
		err = r.list(in, &out, depth)
	case in.Kind == yaml.MappingNode:
		err = r.mapping(in, &out, depth)
	case !isNull(in):
		out.node.Kind, out.node.text, out.node.quoted = Scalar, in.Value, in.Style != 0
	}
	if in.Anchor != "" {
		r.anchors[in] = out
	}
	return out, err
}

func (r *resolver) alias(in *yaml.Node, depth int) (resolved, error) {
	target, complete := r.anchors[in.Alias]
	r.repeated += target.size
	switch {
	case !complete:
		return target, Errorf(in.Line, "this alias is inside its own anchor")
	case r.repeated > maxRepeated:
		return target, Errorf(in.Line, "aliases expand to more than the limit of %d values", maxRepeated)
	case depth+target.height > maxDepth:
		return target, tooDeep(in.Line)
	}
	return target, nil
}

func (r *resolver) list(in *yaml.Node, out *resolved, depth int) error {
	out.node.Kind, out.node.items = List, make([]*Node, len(in.Content))
	for i, child := range in.Content {
		item, err := r.value(child, "", depth+1)
		if err != nil {
			return err
		}
		out.node.items[i] = item.node
		out.holds(item)
	}
	return nil
}

func (r *resolver) mapping(in *yaml.Node, out *resolved, depth int) error {
	out.node.Kind, out.node.fields = Map, make([]Field, 0, len(in.Content)/2)
	lines := map[string]int{}
	var merged *Node
	for i := 0; i+1 < len(in.Content); i += 2 {
		rawKey := in.Content[i]
		name, err := r.key(rawKey, depth+1)
		if err != nil {
			return err
		}
		if first, twice := lines[name]; twice {
			return Errorf(rawKey.Line, "the key %s stands twice, first at line %d; keep one", QuoteKey(name), first)
		}
		lines[name] = rawKey.Line
		value, err := r.value(in.Content[i+1], name, depth+1)
		if err != nil {
			return err
		}
		out.holds(value)
		out.size += len(name) / bytesPerValue
		if rawKey.Tag == "!!merge" {
			merged = value.node
		} else {
			out.node.fields = append(out.node.fields, Field{Name: name, Line: rawKey.Line, Value: value.node})
		}
	}
	if merged == nil {
		return nil
	}
	return merge(out.node, merged, lines)
}

func (r *resolver) key(in *yaml.Node, depth int) (string, error) {
	key, err := r.value(in, "", depth)
	switch {
	case err != nil:
		return "", err
	case key.node.Kind == Scalar:
		return key.node.text, nil
	case isNull(in) && in.Value != "": // a name such as null
		return in.Value, nil
	}
	return "", Errorf(in.Line, `a key must be text; quote text that starts with "{" or "["`)
}

// merge follows YAML: a map's own fields win, then those of the first map in the list.
func merge(into, from *Node, lines map[string]int) error {
	sources := from.items
	if from.Kind != List {
		sources = []*Node{from}
	}
	for _, source := range sources {
		if source.Kind != Map {
			return Errorf(lines["<<"], `"<<" takes a map or a list of maps`)
		}
		for _, field := range source.fields {
			if _, taken := lines[field.Name]; !taken {
				lines[field.Name] = field.Line
				into.fields = append(into.fields, field)
			}
		}
	}
	return nil
}
