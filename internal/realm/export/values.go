package export

import (
	"encoding/json"
	"reflect"
	"strings"
)

// The types of this file read values as loosely as Keycloak does.

// A Bool is true or false, in quotes or not.
type Bool bool

// UnmarshalJSON implements json.Unmarshaler.
func (b *Bool) UnmarshalJSON(raw []byte) error {
	switch strings.Trim(string(raw), `"`) {
	case "true", "True", "TRUE", "1":
		*b = true
	case "false", "False", "FALSE", "0", "null", "":
		*b = false
	default:
		mismatch := &json.UnmarshalTypeError{Value: "value", Type: reflect.TypeFor[bool]()}
		if name := strings.TrimSuffix(strings.TrimPrefix(string(raw), `"${`), `}"`); IsVarName(name) {
			mismatch.Value = "$" + name // for describe
		}
		return mismatch
	}
	return nil
}

// Or returns the value, or the default where the file gave none.
func (b *Bool) Or(otherwise bool) bool {
	if b == nil {
		return otherwise
	}
	return bool(*b)
}

// text is a string that may have been written as a number or a boolean.
type text string

func (t *text) UnmarshalJSON(raw []byte) error {
	switch raw[0] {
	case '"':
		return json.Unmarshal(raw, (*string)(t))
	case '{', '[':
		return &json.UnmarshalTypeError{Value: "value", Type: reflect.TypeFor[string]()}
	}
	*t = text(raw)
	return nil
}

// A Config is a map of settings. A null counts as absent.
type Config map[string]string

// UnmarshalJSON implements json.Unmarshaler.
func (c *Config) UnmarshalJSON(raw []byte) error {
	var values map[string]*text
	if err := json.Unmarshal(raw, &values); err != nil {
		return err
	}
	*c = make(Config, len(values))
	for key, value := range values {
		if value != nil {
			(*c)[key] = string(*value)
		}
	}
	return nil
}

// texts is a list that may have been written as its only element.
type texts []*text

func (t *texts) UnmarshalJSON(raw []byte) error {
	if raw[0] == '[' || raw[0] == 'n' {
		return json.Unmarshal(raw, (*[]*text)(t))
	}
	*t = texts{new(text)}
	return (*t)[0].UnmarshalJSON(raw)
}

// Attributes are the attributes of a user, a group or a resource.
type Attributes map[string][]string

// UnmarshalJSON implements json.Unmarshaler.
func (a *Attributes) UnmarshalJSON(raw []byte) error {
	var lists map[string]texts
	if err := json.Unmarshal(raw, &lists); err != nil {
		return err
	}
	*a = make(Attributes, len(lists))
	for key, list := range lists {
		for _, value := range list {
			if value != nil { // Keycloak skips a null
				(*a)[key] = append((*a)[key], string(*value))
			}
		}
	}
	return nil
}

// A Ref names a scope or an owner. A file may give the bare name.
type Ref struct {
	ID   string `json:"id,omitempty"`
	Name string `json:"name,omitempty"`
	// Only a scope has these.
	DisplayName string `json:"displayName,omitempty"`
	IconURI     string `json:"iconUri,omitempty"`
}

// UnmarshalJSON implements json.Unmarshaler.
func (r *Ref) UnmarshalJSON(raw []byte) error {
	if raw[0] == '"' {
		return json.Unmarshal(raw, &r.Name)
	}
	type plain Ref
	return json.Unmarshal(raw, (*plain)(r))
}
