package export

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strings"

	"github.com/umaauthz/rbac/internal/base/lazy"
	"github.com/umaauthz/rbac/internal/base/textfile"
)

// MaxBytes is the size limit of a file, and of a folder's files together.
// An export takes about 1 KB for each user.
const MaxBytes = 512 << 20

const wanted = "give a realm import file, a kc.sh export, the console's partial export or a client's authorization settings"

// Parse is like Read, but takes the content of a file.
func Parse(raw []byte, name string, vars Vars) (*Realm, error) {
	if len(raw) > MaxBytes {
		return nil, fmt.Errorf("is larger than the limit of %s", textfile.Size(MaxBytes))
	}
	text, err := textfile.Decode(raw)
	if err != nil {
		return nil, err
	}
	realm, err := parse(text, name, vars, func([]byte) {})
	if err != nil {
		return nil, err
	}
	realm.noteLackOfUsers()
	return realm, nil
}

// A document is any object that we may be given, with the keys that tell the kinds apart.
type document struct {
	Realm
	Settings
	// These are names from Keycloak 1, which an import still takes.
	Applications             []application             `json:"applications"`
	OAuthClients             []application             `json:"oauthClients"`
	ApplicationScopeMappings map[string][]ScopeMapping `json:"applicationScopeMappings"`

	AuthServerURL   string    `json:"auth-server-url"`
	Flows           []ignored `json:"authenticationFlows"`
	ClientsSettings *ignored  `json:"authorizationSettings"`
}

type application struct {
	Client
	Name string `json:"name"`
}

type ignored struct{}

// parse tells the kinds of document apart.
func parse(text []byte, name string, vars Vars, see func([]byte)) (*Realm, error) {
	vars = vars.withoutSecrets()
	plain, err := asJSON(text)
	if err != nil {
		return nil, err
	}
	if isVersioned(plain) {
		return parseRules(text, vars) // whose errors name lines of the file itself
	}
	if plain, err = vars.prepare(plain); err != nil {
		return nil, err
	}
	see(plain)
	return parseKeycloaks(plain, name)
}

// prepare fills the placeholders of Keycloak's JSON, and takes realms out of Kubernetes resources.
func (v Vars) prepare(text []byte) ([]byte, error) {
	filled, err := v.fill(text)
	if err != nil {
		return nil, err
	}
	if !bytes.Equal(filled, text) && isVersioned(filled) { // it was not JSON before it was filled
		return nil, errors.New("is a rules file in JSON, where a placeholder must stand in quotes")
	}
	return outOfManifests(filled)
}

// isVersioned reports whether the document is in our own format. None of Keycloak's has a "version".
func isVersioned(text []byte) bool {
	var keys struct{ Version, Clients json.RawMessage }
	return bytes.Contains(text, []byte(`"version"`)) && json.Unmarshal(text, &keys) == nil && keys.Version != nil && keys.Clients == nil
}

// parseKeycloaks reads a realm, a list of realms or a client's settings.
func parseKeycloaks(text []byte, name string) (*Realm, error) {
	docs, err := decodeAll[document](text)
	if err != nil {
		return nil, err
	}
	names := make([]string, len(docs))
	for i := range docs {
		names[i] = docs[i].Name
	}
	if len(docs) == 1 && names[0] == "" {
		return docs[0].asSettings()
	}
	if len(docs) == 0 || slices.Contains(names, "") {
		return nil, errors.New("is a list, but not of realms: " + wanted)
	}
	if len(slices.Compact(slices.Sorted(slices.Values(names)))) < len(names) {
		return nil, errors.New("holds the same realm more than once: join the parts into one document")
	}
	i, err := choose(names, name)
	if err != nil {
		return nil, err
	}
	return docs[i].asRealm()
}

// choose picks a realm by name. Without a name, it takes the only realm, or the only one besides
// master.
func choose(names []string, name string) (int, error) {
	if name != "" {
		if i := slices.Index(names, name); i >= 0 {
			return i, nil
		}
		return 0, fmt.Errorf("has no realm %q, only %q", name, names)
	}
	if len(names) == 1 {
		return 0, nil
	}
	if master := slices.Index(names, "master"); master >= 0 && len(names) == 2 {
		return 1 - master, nil
	}
	return 0, fmt.Errorf("holds the realms %q: name the one to read", names)
}

func (d *document) asRealm() (*Realm, error) {
	realm := d.Realm
	realm.Clients = d.allClients()
	exported := realm.KeycloakVersion != "" && d.Flows != nil
	switch {
	case slices.ContainsFunc(slices.Concat(d.Applications, d.OAuthClients), func(a application) bool { return a.Name == "" }):
		return nil, errors.New(`has an entry of "applications" or "oauthClients" without the "name" that Keycloak takes for its client id: move it to "clients"`)
	case d.AuthServerURL != "":
		return nil, errors.New("is an adapter's keycloak.json, not a realm: " + wanted)
	case realm.Clients == nil && exported:
		return nil, errors.New(`is a partial export without clients: export again with "Include clients" on`)
	case realm.Clients == nil && realm.Users != nil && realm.Enabled == nil:
		return nil, errors.New("holds only users: give the export's folder, or a realm file with clients")
	}
	realm.Exported, realm.Lacks = exported, Lacks{Users: exported, Roles: exported && realm.Roles == nil}
	if realm.ClientScopeMappings == nil {
		realm.ClientScopeMappings = d.ApplicationScopeMappings
	}
	realm.Roles.renameApplications()
	for i := range realm.Clients {
		client := &realm.Clients[i]
		if client.AuthorizationSettings != nil { // Keycloak then ignores the flag
			client.AuthorizationServicesEnabled = true
		}
		// The other attributes can hold private keys and former secrets.
		maps.DeleteFunc(client.Attributes, func(key, _ string) bool { return key != LightweightTokens })
	}
	return &realm, nil
}

func (d *document) allClients() []Client {
	clients := d.Clients
	for _, old := range d.Applications {
		old.ClientID = old.Name
		clients = append(clients, old.Client)
	}
	for _, old := range d.OAuthClients {
		old.ClientID, old.ConsentRequired, old.FullScopeAllowed = old.Name, true, new(Bool(false))
		clients = append(clients, old.Client)
	}
	return clients
}

// renameApplications moves client roles from their old key, as an import does.
func (r *Roles) renameApplications() {
	if r == nil {
		return
	}
	if r.Client == nil {
		r.Client, r.Application = r.Application, nil
	}
	for _, roles := range append(slices.Collect(maps.Values(r.Client)), r.Realm) {
		for i := range roles {
			if c := &roles[i].Composites; c.Client == nil {
				c.Client, c.Application = c.Application, nil
			}
		}
	}
}

// noteLackOfUsers clears Lacks.Users if the export holds a person. A partial export holds only
// service accounts.
func (r *Realm) noteLackOfUsers() {
	r.Lacks.Users = r.Lacks.Users && !r.HasPeople()
}

// HasPeople reports whether the file holds a user who is not a service account.
func (r *Realm) HasPeople() bool {
	return slices.ContainsFunc(r.Users, func(u User) bool { return u.ServiceAccountClientID == "" })
}

func (d *document) asSettings() (*Realm, error) {
	if d.ClientsSettings != nil {
		return nil, errors.New("is one client, not a realm: use Export on the client's Authorization tab, or export the realm")
	}
	if d.PolicyEnforcementMode == "" && (d.Resources == nil || d.Policies == nil) {
		return nil, errors.New(`has neither "realm" nor "policyEnforcementMode": ` + wanted)
	}
	return FromSettings(&d.Settings), nil
}

// FromSettings returns a realm of which nothing is known but these settings.
func FromSettings(s *Settings) *Realm {
	return &Realm{
		Clients: []Client{{ClientID: s.ClientID, AuthorizationServicesEnabled: true, AuthorizationSettings: s}},
		Lacks:   Lacks{Users: true, Roles: true, Clients: true},
	}
}

// decodeAll reads one object or a list of them.
func decodeAll[T any](text []byte) ([]T, error) {
	start := bytes.TrimSpace(text)
	if len(start) == 0 {
		return nil, errors.New("is empty: " + wanted)
	}
	if start[0] != '[' && start[0] != '{' && start[0] != '/' {
		return nil, errors.New("is neither JSON nor YAML with keys: " + wanted)
	}
	decode := func(text []byte) (list []T, err error) {
		if start[0] == '[' {
			err = json.Unmarshal(text, &list)
			return list, err
		}
		list = make([]T, 1)
		return list, json.Unmarshal(text, &list[0])
	}
	list, err := decode(text)
	if mismatch, ok := errors.AsType[*json.UnmarshalTypeError](err); ok && mismatch.Type.Kind() == reflect.String {
		list, err = decode(quoteScalars(text))
	}
	return list, describe(text, err)
}

var stringOrScalar = lazy.Regexp(`"(?:[^"\\]|\\.)*"|true|false|[-0-9][-+.0-9eE]*`)

// quoteScalars turns the numbers and booleans of valid JSON into strings. Keycloak takes them where it
// expects text, as in "username: 1001", and our types take a boolean in quotes.
func quoteScalars(text []byte) []byte {
	return stringOrScalar().ReplaceAllFunc(text, func(value []byte) []byte {
		if value[0] == '"' {
			return value
		}
		return appendString(nil, string(value))
	})
}

// describe rewords a decoding error, whose own text can quote a secret.
func describe(text []byte, err error) error {
	if err == nil {
		return nil
	}
	if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
		if strings.HasPrefix(syntax.Error(), "unexpected end") {
			return errors.New("ends in the middle of its JSON: export or copy it again")
		}
		line, column := textfile.Position(text, max(int(syntax.Offset)-1, 0))
		if strings.Contains(syntax.Error(), "exceeded max depth") {
			return fmt.Errorf("line %d, column %d: nested more than 10,000 deep", line, column)
		}
		return fmt.Errorf("line %d, column %d: not valid JSON%s", line, column, likelySlip(text, max(int(syntax.Offset)-1, 0)))
	}
	if mismatch, ok := errors.AsType[*json.UnmarshalTypeError](err); ok && mismatch.Field != "" {
		field := strings.TrimPrefix(strings.TrimPrefix(mismatch.Field, "Realm."), "Settings.")
		if name, unfilled := strings.CutPrefix(mismatch.Value, "$"); unfilled {
			return fmt.Errorf("%q holds the placeholder ${%s}, which has no value: %s", field, name, UnfilledAdvice(name))
		}
		return fmt.Errorf("%q has a value of the wrong kind, where Keycloak expects %s", field, kindOf(mismatch.Type))
	}
	return errors.New("is JSON, but not a realm: " + wanted)
}

// likelySlip names a common mistake at the byte where JSON stops being valid.
func likelySlip(text []byte, at int) string {
	switch {
	case text[at] == '/' || text[at] == '#':
		return ", which has no comments: remove this one"
	case (text[at] == '}' || text[at] == ']') && bytes.HasSuffix(bytes.TrimSpace(text[:at]), []byte(",")):
		return ": remove the comma before this bracket"
	}
	return ""
}

func kindOf(t reflect.Type) string {
	switch t.Kind() {
	case reflect.Bool:
		return "true or false"
	case reflect.String:
		return "text"
	case reflect.Slice:
		return "a list"
	default:
		return "an object"
	}
}
