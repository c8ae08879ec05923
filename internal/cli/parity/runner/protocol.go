// Package runner drives a program that answers permission checks in JSON lines.
package runner

import (
	"encoding/json"
	"errors"
	"fmt"
)

// A Question is one line of a runner's input.
type Question struct {
	ID       string `json:"id"`
	Token    string `json:"token"`
	Resource string `json:"resource"`
	Scope    string `json:"scope"`
}

// An Answer is one line of a runner's output. A nil field was absent or null.
type Answer struct {
	ID                       string
	Allowed                  bool
	Reason, Source, CacheKey *string
	Detail                   string // for people; never compared
}

// parseAnswer goes through a map, because a struct would take names in any letter case.
func parseAnswer(line string) (Answer, error) {
	var fields map[string]any
	if json.Unmarshal([]byte(line), &fields) != nil || fields == nil {
		return Answer{}, errors.New("it is not a JSON object; send logs to stderr")
	}
	var (
		answer Answer
		ok     bool
	)
	if answer.ID, ok = fields["id"].(string); !ok {
		return Answer{}, errors.New(`it has no "id" that is a string`)
	}
	if answer.Allowed, ok = fields["allowed"].(bool); !ok {
		return Answer{}, errors.New(`it has no "allowed" that is true or false`)
	}
	answer.Detail, _ = fields["detail"].(string)
	for _, optional := range []struct {
		name string
		into **string
	}{{"reason", &answer.Reason}, {"source", &answer.Source}, {"cacheKey", &answer.CacheKey}} {
		switch value := fields[optional.name].(type) {
		case nil:
		case string:
			*optional.into = &value
		default:
			return Answer{}, fmt.Errorf("its %q is not a string", optional.name)
		}
	}
	return answer, nil
}
