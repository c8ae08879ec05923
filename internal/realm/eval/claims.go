package eval

import (
	"cmp"
	"encoding/json"
	"fmt"
	"reflect"
	"slices"
	"strconv"
	"strings"

	"github.com/umaauthz/rbac/internal/realm/export"
)

// claimValues are the values that a mapper found for its claim.
type claimValues struct {
	texts     []string
	list      bool // whether to write all of them, or only the first
	unordered bool // the server's order is not known
}

func single(text string) claimValues {
	if text == "" {
		return claimValues{}
	}
	return claimValues{texts: []string{text}}
}

// splitClaim cuts a claim's name at the dots that have no backslash before them.
func splitClaim(name string) (path []string) {
	if !strings.Contains(name, `\`) {
		if parts := strings.Split(name, "."); !slices.Contains(parts, "") {
			return parts
		}
	}
	var part []byte
	for i := 0; i < len(name); i++ {
		switch {
		case name[i] == '\\' && i+1 < len(name):
			i++
			part = append(part, name[i])
		case name[i] != '.':
			part = append(part, name[i])
		case len(part) == 0: // Keycloak stops cutting at an empty part
			return append(path, name[i:])
		default:
			path, part = append(path, string(part)), nil
		}
	}
	if len(part) > 0 {
		path = append(path, string(part))
	}
	return path
}

// pathJoint joins the parts of a claim's path into a key of Subject.doubts or Subject.unordered.
const pathJoint = "\x00"

func (s *Subject) doubt(claim, why string) {
	if path := splitClaim(claim); len(path) > 0 {
		s.doubts[strings.Join(path, pathJoint)] = why
	}
}

// doubtAbout says why the simulated claim at a path may differ from the server's, or returns "".
func (s *Subject) doubtAbout(path ...string) string {
	if s.issuer == nil {
		return ""
	}
	if slices.Contains([]string{"exp", "iat", "jti", "iss", "sid"}, path[0]) {
		return "the claim " + Quote(path[0]) + " gets its value only at login"
	}
	key, why := strings.Join(path, pathJoint)+pathJoint, ""
	for doubted, reason := range s.doubts {
		if doubted += pathJoint; strings.HasPrefix(key, doubted) || strings.HasPrefix(doubted, key) {
			why = max(why, reason) // max picks the same reason whatever the map's order
		}
	}
	return cmp.Or(why, s.allDoubt)
}

// write puts a mapper's values into the token.
func (s *Subject) write(mapper export.Mapper, claim string, values claimValues) {
	path := splitClaim(claim)
	if len(path) == 0 || len(values.texts) == 0 ||
		slices.Contains([]string{"jti", "typ", "iat", "exp", "iss", "scope", "nonce", "session_state"}, path[0]) {
		return
	}
	unsure := func(why string) { s.doubt(claim, fmt.Sprintf("mapper %s %s", Quote(mapper.Name), why)) }
	if found := placeholderIn(values.texts...); found != "" {
		s.doubt(claim, unfilledText("the claim "+Quote(claim), found))
		return
	}
	value, ok := values.typed(mapper.Config[jsonType])
	if !ok {
		unsure("has a value that is not of its JSON type")
		return
	}
	if values.unordered && len(values.texts) > 1 {
		s.unordered[strings.Join(path, pathJoint)] = true
		if !values.list {
			unsure("is not multivalued, so Keycloak takes any one of the values")
		}
	}
	if path[0] == "azp" {
		s.Claims["azp"] = values.texts[0]
		return
	}
	if !s.put(path, value) {
		unsure("writes a claim that another mapper writes too, and Keycloak runs them in no fixed order")
	}
	isRoleMapper := mapper.Type == RealmRoleMapper || mapper.Type == ClientRoleMapper
	if (path[0] == "realm_access" || path[0] == "resource_access") && (!isRoleMapper || !values.list || !isRolesPath(path)) {
		s.doubt(path[0], fmt.Sprintf("mapper %s writes into %s in a way that can replace or break its roles", Quote(mapper.Name), Quote(path[0])))
	}
}

func isRolesPath(path []string) bool {
	return path[len(path)-1] == "roles" &&
		(len(path) == 2 && path[0] == "realm_access" || len(path) == 3 && path[0] == "resource_access")
}

// put sets a claim. If the claim is already set and both values are lists, it joins them. It
// reports false if the values conflict in any other way.
func (s *Subject) put(path []string, value any) bool {
	object := s.Claims
	for _, key := range path[:len(path)-1] {
		if object[key] == nil {
			object[key] = map[string]any{}
		}
		var ok bool
		if object, ok = object[key].(map[string]any); !ok {
			return false
		}
	}
	key := path[len(path)-1]
	old, wasList := object[key].([]any)
	added, isList := value.([]any)
	switch {
	case object[key] == nil:
		object[key] = value
	case reflect.DeepEqual(object[key], value):
	case wasList && isList:
		for _, item := range added {
			if !slices.ContainsFunc(old, func(have any) bool { return reflect.DeepEqual(have, item) }) {
				old = append(old, item)
			}
		}
		object[key], s.unordered[strings.Join(path, pathJoint)] = old, true
	default:
		return false
	}
	return true
}

func (v claimValues) typed(label string) (value any, ok bool) {
	if !v.list {
		return convert(v.texts[0], label)
	}
	list := make([]any, len(v.texts))
	for i, text := range v.texts {
		if list[i], ok = convert(text, label); !ok {
			return nil, false
		}
	}
	return list, true
}

func convert(text, label string) (value any, ok bool) {
	switch label {
	case "boolean":
		return strings.EqualFold(text, "true"), true
	case "int", "long":
		n, err := strconv.ParseInt(text, 10, 64)
		return json.Number(strconv.FormatInt(n, 10)), err == nil && (label == "long" || n>>31 == 0 || n>>31 == -1)
	case "JSON":
		return parseJSON(text)
	}
	return text, true
}

func parseJSON(text string) (value any, ok bool) {
	decoder := json.NewDecoder(strings.NewReader(text))
	decoder.UseNumber()
	return value, json.Valid([]byte(text)) && decoder.Decode(&value) == nil
}

// asText returns a value as the text that Keycloak hands to a policy. exact is false if that text
// depends on the order of an object's keys, or on how Java prints a fraction.
func asText(value any) (text string, exact bool) {
	switch v := value.(type) {
	case string:
		return v, true
	case nil:
		return "null", true
	case map[string]any, []any:
		return "", false
	}
	text = fmt.Sprint(value)
	_, isBool := value.(bool)
	return text, isBool || !strings.ContainsAny(text, ".eE")
}

// values lists a top-level claim as policies see it. An empty text counts as no claim.
func (s *Subject) values(name string) []any {
	switch value := s.Claims[name].(type) {
	case nil:
		return nil
	case []any:
		return value
	default:
		if value == "" {
			return nil
		}
		return []any{value}
	}
}

// readRoles fills TokenRoles from the two claims that role policies read.
func (s *Subject) readRoles() {
	s.TokenRoles = RoleSet{}
	read := func(client string, access any) {
		object, _ := access.(map[string]any)
		names, _ := object["roles"].([]any)
		for _, name := range names {
			if text, ok := name.(string); ok {
				s.TokenRoles[Role{client, text}] = true
			}
		}
	}
	read("", s.Claims["realm_access"])
	clients, _ := s.Claims["resource_access"].(map[string]any)
	for client, access := range clients {
		if client != "" {
			read(client, access)
		}
	}
}

func (s *Subject) roleDoubt(role Role) string {
	if role.Client == "" {
		return s.doubtAbout("realm_access", "roles")
	}
	return s.doubtAbout("resource_access", role.Client, "roles")
}

func (s *Subject) tokenRole(role Role) Verdict {
	if s.roleDoubt(role) != "" {
		return Unknown
	}
	return verdictOf(s.TokenRoles[role])
}
