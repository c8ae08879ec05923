package lint

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/internal/base/yamlfile"
	"github.com/umaauthz/rbac/internal/realm/eval"
)

const (
	// maxShort is the width of most columns in Keycloak's database.
	maxShort = 255
	// maxRefusals is how many different mistakes are reported for one list or object.
	maxRefusals = 100
)

// A walker reads valid JSON as a stream, because the tree of a large export would not fit in memory.
type walker struct{ *json.Decoder }

// A seen value has the mistakes within it, with paths that start at it.
type seen struct {
	refusals []refusal
	text     *string           // of a single value other than null
	texts    map[string]string // the single values of an object or map, by key
}

// checkJSON checks valid JSON against a type of shapes.txt.
func checkJSON(text []byte, shape string) []refusal {
	w := walker{json.NewDecoder(bytes.NewReader(text))}
	w.UseNumber()
	return w.value(shape).refusals
}

func (w walker) next() json.Token {
	token, _ := w.Token() // the JSON is valid
	return token
}

func (w walker) value(shape string) (s seen) {
	token := w.next()
	k := kinds()[shape]
	switch {
	case token == nil:
		return s
	case token == json.Delim('[') && strings.HasPrefix(shape, "[]"):
		return w.list(shape[2:])
	case token == json.Delim('{') && strings.HasPrefix(shape, "{}"):
		return w.object("", &kind{}, shape[2:])
	case token == json.Delim('{') && k != nil:
		return w.object(shape, k, "")
	}
	fits := shape == "any"
	if _, nested := token.(json.Delim); nested {
		for w.More() {
			w.value("any")
		}
		w.next()
	} else {
		s.text = new(fmt.Sprint(token))
		fits = takes(shape, token, *s.text)
	}
	if !fits {
		s.refusals = []refusal{{message: "this must be " + describeShape(shape), fix: "correct the value"}}
	}
	return s
}

// takes reports whether a single value is one that Keycloak converts to the type.
func takes(shape string, token json.Token, text string) bool {
	_, isNumber := token.(json.Number)
	k := kinds()[shape]
	switch {
	case shape == "any" || shape == "text":
		return true
	case k != nil:
		return slices.Contains(k.takes, "text")
	case strings.ContainsAny(shape, "[{"):
		return false
	case strings.Contains(text, "${"): // its value is not known
		return true
	case shape == "short":
		return utf8.RuneCountInString(text) <= maxShort
	case shape == "bool":
		return isNumber || slices.Contains([]string{"true", "True", "TRUE", "false", "False", "FALSE", "null", ""}, strings.TrimSpace(text))
	case shape == "number":
		text = strings.TrimSpace(text)
		_, err := strconv.ParseInt(text, 10, 64)
		return isNumber || err == nil || text == "" || text == "null"
	}
	choices := strings.Split(shape, "|")
	return isNumber || slices.Contains(choices, strings.TrimSpace(text)) || slices.Contains(choices, strings.ToLower(text))
}

func describeShape(shape string) string {
	switch {
	case strings.HasPrefix(shape, "[]"):
		return "a list"
	case strings.Contains(shape, "|"):
		return "one of " + list(strings.Split(shape, "|"))
	}
	return cmp.Or(map[string]string{
		"text": "text", "short": fmt.Sprintf("text of at most %d characters", maxShort), "bool": "true or false", "number": "a whole number",
	}[shape], "an object")
}

func (w walker) list(shape string) (s seen) {
	k := cmp.Or(kinds()[shape], &kind{})
	taken := map[string]bool{}
	for i := 0; w.More(); i++ {
		item := w.value(shape)
		if id := identity(k, item.texts); taken[id] {
			item.add("."+k.unique[0], refusal{message: "an earlier entry of the list has the same " + k.unique[0], fix: "rename or remove one"})
		} else if id != "" {
			taken[id] = true
		}
		if len(item.refusals) == 0 {
			continue
		}
		label := strconv.Itoa(i)
		if name := cmp.Or(item.texts["clientId"], item.texts["username"], item.texts["name"], item.texts["alias"], item.texts["realm"]); name != "" {
			label = eval.Quote(fmt.Sprintf("%.60s", name))
		}
		s.add("["+label+"]", item.refusals...)
	}
	w.next()
	return s
}

// identity returns what must be unique of an object in its list, or "".
func identity(k *kind, texts map[string]string) (id string) {
	for _, key := range k.unique {
		if texts[key] == "" {
			return ""
		}
		id += strconv.Quote(texts[key])
	}
	return id
}

// object reads an object of a kind or, if each is set, a map whose values all have that type.
func (w walker) object(name string, k *kind, each string) seen {
	s := seen{texts: map[string]string{}}
	var config map[string]string
	for w.More() {
		key, _ := w.next().(string)
		shape := cmp.Or(each, k.types[key])
		if shape == "" && !slices.Contains(k.takes, "anything") {
			s.add("."+showKey(key), unknownKey(name, k, key))
		}
		value := w.value(cmp.Or(shape, "any"))
		if value.text != nil {
			s.texts[key] = *value.text
		}
		if key == "config" {
			config = value.texts
		}
		if len(value.refusals) > 0 {
			s.add("."+showKey(key), value.refusals...)
		}
	}
	w.next()
	for _, key := range k.required {
		if _, given := s.texts[key]; !given {
			s.add("", refusal{message: "this has no " + eval.Quote(key), fix: "add it"})
		}
	}
	if name == "Policy" {
		s.checkEntries(config)
	}
	for i := range s.refusals {
		switch r := &s.refusals[i]; name {
		case "ResourceServer":
			r.inSettings = true
		case "Client":
			r.client = s.texts["clientId"]
		case "Application":
			r.client = s.texts["name"]
		}
	}
	return s
}

// entryLists has the key of each type of policy whose config holds a list of objects, and their kind.
var entryLists = map[string][2]string{
	eval.TypeRole: {"roles", "RoleEntry"}, eval.TypeGroup: {"groups", "GroupEntry"}, eval.TypeClientScope: {"clientScopes", "ClientScopeEntry"},
}

func (s *seen) checkEntries(config map[string]string) {
	entries, ok := entryLists[s.texts["type"]]
	// Package eval reports text that is no list.
	if text := []byte(config[entries[0]]); ok && bytes.HasPrefix(text, []byte("[")) && json.Valid(text) {
		s.add(".config."+entries[0], checkJSON(text, "[]"+entries[1])...)
	}
}

// configKeys are those that the admin API takes beside a policy's type, and a file only in its config.
var configKeys = strings.Fields("roles groups users clients clientScopes applyPolicies fetchRoles groupsClaim targetClaim pattern code")

func unknownKey(name string, k *kind, key string) refusal {
	r := refusal{message: "it does not know the key " + eval.Quote(showKey(key)) + " here", fix: "remove it", unknownKey: true}
	switch near := settings.Misspelt(key, slices.Sorted(maps.Keys(k.types))); {
	case name == "Policy" && slices.Contains(configKeys, key):
		r.fix = "move it into `config`, where a list is written as JSON inside a string"
	case name == "Realm" && (key == "userProfile" || key == "messageBundles"):
		r.fix, r.forConfigCLI = "remove it, unless the file is for keycloak-config-cli", true
	case near != "":
		r.fix = "write " + eval.Quote(near)
	}
	return r
}

// showKey cuts off what may be a value that has run into its key.
func showKey(key string) string { return strings.Trim(yamlfile.QuoteKey(key), `"`) }

// add takes the mistakes of a part. One that repeats along a list, as in every user, is reported once.
// Those in authorization settings have room of their own, so that no others can hide them.
func (s *seen) add(path string, refusals ...refusal) {
	inList := strings.HasPrefix(path, "[")
	for _, r := range refusals {
		r.path = path + r.path
		same := slices.IndexFunc(s.refusals, func(first refusal) bool {
			return inList && first.message == r.message && first.client == r.client && first.inSettings == r.inSettings &&
				lastKey(first.path) == lastKey(r.path)
		})
		switch {
		case same >= 0:
			s.refusals[same].more += 1 + r.more
		case len(s.refusals) < maxRefusals || r.inSettings && len(s.refusals) < 2*maxRefusals:
			s.refusals = append(s.refusals, r)
		}
	}
}

func lastKey(path string) string { return path[strings.LastIndex(path, "]")+1:] }
