package routes

import (
	"errors"
	"fmt"
	"strings"

	"github.com/umaauthz/rbac/internal/guard/matrix"
)

// A Template is a resource that may hold placeholders, such as "dynamic_agent:{id}".
type Template struct {
	parts []string // text at even positions, names at odd ones
}

// ParseTemplate refuses braces that are no placeholder.
func ParseTemplate(resource string) (Template, error) {
	const mark = "\x00"
	marked := matrix.ReplaceResource(resource, func(at matrix.Placeholder) string { return mark + at.Name + mark })
	if strings.Contains(resource, mark) || strings.ContainsAny(marked, "{}[]") {
		return Template{}, errors.New("the resource is ill-formed; write a placeholder as {name}")
	}
	return Template{strings.Split(marked, mark)}, nil
}

// Fill replaces each placeholder with its value. It refuses an empty value, one with ":", which would
// change the kind of resource, and one with "%", which may still be encoded. The name rules check
// everything else.
func (t Template) Fill(value func(name string) string) (resource string, err error) {
	resource = t.expand(func(name string) string {
		v := value(name)
		if v == "" {
			err = fmt.Errorf("the path has no value for {%s}", name)
		} else if strings.ContainsAny(v, ":%") {
			err = fmt.Errorf(`the path's value for {%s} holds ":" or "%%"`, name)
		}
		return v
	})
	if err != nil {
		return "", err
	}
	return resource, nil
}

// fillText is Fill for an attribute. A placeholder that stands alone may have any text, because there is
// nothing beside it that it could be mistaken for.
func (t Template) fillText(value func(name string) string) (string, error) {
	if len(t.parts) == 3 && t.parts[0] == "" && t.parts[2] == "" {
		if text := value(t.parts[1]); text != "" {
			return text, nil
		}
	}
	return t.Fill(value)
}

func (t Template) expand(value func(name string) string) string {
	if len(t.parts) == 1 {
		return t.parts[0]
	}
	text := make([]byte, 0, 128)
	for i, part := range t.parts {
		if i%2 == 1 {
			part = value(part)
		}
		text = append(text, part...)
	}
	return string(text)
}
