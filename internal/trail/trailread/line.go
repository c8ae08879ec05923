package trailread

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"time"
	"unicode/utf8"

	"github.com/umaauthz/rbac/umaauthz/audit"
)

// parseLine reads a JSON object, alone or after AUDIT and whatever a log collector put before that.
func parseLine(line []byte) (map[string]any, error) {
	if !bytes.HasPrefix(line, []byte("{")) {
		at := bytes.Index(line, []byte("AUDIT {"))
		if at < 0 {
			return nil, errors.New("is neither a JSON object nor an AUDIT {json} line")
		}
		line = line[at+len("AUDIT "):]
	}
	if !utf8.Valid(line) {
		return nil, errors.New("is not UTF-8 or UTF-16 text; save the file as UTF-8")
	}
	var fields map[string]any
	decoder := json.NewDecoder(bytes.NewReader(line))
	decoder.UseNumber()
	if err := decoder.Decode(&fields); err != nil {
		return nil, fmt.Errorf("is broken JSON: %w", err)
	}
	if decoder.InputOffset() < int64(len(line)) {
		return nil, errors.New("has more text after its JSON object")
	}
	for name, value := range fields {
		if wrapper, ok := value.(map[string]any); ok {
			fields[name] = unwrap(wrapper)
		}
	}
	return fields, nil
}

// unwrap reads the dates, ids and whole numbers of MongoDB's extended JSON, relaxed or canonical.
func unwrap(wrapper map[string]any) any {
	if len(wrapper) != 1 {
		return wrapper
	}
	var id audit.ID
	if text, ok := wrapper["$oid"].(string); ok && id.UnmarshalText([]byte(text)) == nil {
		return id
	}
	if t, ok := unwrapDate(wrapper["$date"]); ok {
		return t
	}
	for _, key := range [...]string{"$numberInt", "$numberLong"} {
		if text, ok := wrapper[key].(string); ok {
			if n, err := strconv.ParseInt(text, 10, 64); err == nil {
				return number(n)
			}
		}
	}
	return wrapper
}

func unwrapDate(value any) (time.Time, bool) {
	if wrapper, ok := value.(map[string]any); ok {
		value = unwrap(wrapper)
	}
	switch value := value.(type) {
	case string:
		return parseTime(value)
	case json.Number:
		ms, err := value.Int64()
		t := time.UnixMilli(ms).UTC()
		return t, err == nil && inRange(t)
	}
	return time.Time{}, false
}

func number(n int64) json.Number { return json.Number(strconv.FormatInt(n, 10)) }
