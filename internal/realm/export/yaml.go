package export

import (
	"bytes"
	"encoding/json"
	"fmt"
	"strconv"

	"github.com/umaauthz/rbac/internal/base/textfile"
	"github.com/umaauthz/rbac/internal/base/yamlfile"
)

// MaxYAMLBytes is the size limit of a YAML file, whose tree takes many times its size in memory.
const MaxYAMLBytes = 8 << 20

// asJSON returns JSON as it is, and turns YAML into JSON. Several documents become a list.
// Unquoted true, false and plain whole numbers keep their type. All else is text: 007, 1.10, no.
func asJSON(text []byte) ([]byte, error) {
	if start := bytes.TrimSpace(text); len(start) == 0 || start[0] == '{' || start[0] == '[' || start[0] == '/' { // a // comment is JSON's mistake
		return text, nil
	}
	if len(text) > MaxYAMLBytes {
		return nil, fmt.Errorf("is larger than the limit of %s for YAML: give the realm as JSON", textfile.Size(MaxYAMLBytes))
	}
	documents, err := yamlfile.ParseAll(text)
	if err != nil {
		return nil, err
	}
	if len(documents) == 1 {
		return appendJSON(nil, documents[0]), nil
	}
	return appendList(nil, documents), nil
}

func appendJSON(out []byte, node *yamlfile.Node) []byte {
	switch node.Kind {
	case yamlfile.List:
		items, _ := node.Items()
		return appendList(out, items)
	case yamlfile.Map:
		fields, _ := node.Fields()
		out = append(out, '{')
		for i, field := range fields {
			if i > 0 {
				out = append(out, ',')
			}
			out = appendJSON(append(appendString(out, field.Name), ':'), field.Value)
		}
		return append(out, '}')
	case yamlfile.Scalar:
		text, _ := node.Text()
		if value, err := node.Bool(); err == nil {
			return strconv.AppendBool(out, value)
		}
		if _, err := node.Int(); err == nil {
			return append(out, text...)
		}
		return appendString(out, text)
	default:
		return append(out, "null"...)
	}
}

func appendList(out []byte, items []*yamlfile.Node) []byte {
	out = append(out, '[')
	for i, item := range items {
		if i > 0 {
			out = append(out, ',')
		}
		out = appendJSON(out, item)
	}
	return append(out, ']')
}

func appendString(out []byte, text string) []byte {
	quoted, _ := json.Marshal(text) // a string always can be
	return append(out, quoted...)
}
