package lint

import (
	"encoding/json"
	"errors"
	"fmt"
	"strings"
)

// The release of Keycloak that shapes.txt describes.
const knownMajor, knownMinor = 26, 7

// Shapes holds the keys and values of a realm's files that Keycloak would refuse to import. The
// reader of realms is more lenient, and skips what it does not know.
type Shapes struct {
	refusals []refusal
	// newer is set for the export of a later Keycloak, which may have keys that we do not know.
	newer bool
}

// A refusal never holds a value of the file other than a name, since it could be a secret.
type refusal struct {
	path, message, fix string
	more               int    // how many later objects of a list have the same mistake
	unknownKey         bool   // a later Keycloak may know it
	forConfigCLI       bool   // keycloak-config-cli takes it
	inSettings         bool   // it lies within authorization settings
	client             string // whose settings, in a whole realm
}

// Check adds one file, as export.Inspect shows it. It leaves to the reader what is no realm at all.
func (s *Shapes) Check(text []byte) {
	var top struct{ Realm, KeycloakVersion, PolicyEnforcementMode, Policies, Applications, OAuthClients, Roles json.RawMessage }
	var list []struct{ Realm string }
	var shape string
	switch err := json.Unmarshal(text, &top); {
	case err != nil && json.Unmarshal(text, &list) == nil && len(list) > 0 && list[0].Realm != "":
		shape = "[]Realm"
	case err != nil:
		return
	case top.Realm != nil:
		shape = "Realm"
	case top.PolicyEnforcementMode != nil || top.Policies != nil:
		shape = "ResourceServer"
	default:
		return
	}
	var major, minor int
	if _, err := fmt.Sscanf(string(top.KeycloakVersion), `"%d.%d`, &major, &minor); err == nil {
		s.newer = major > knownMajor || major == knownMajor && minor > knownMinor
	}
	s.refusals = append(s.refusals, checkJSON(text, shape)...)
	if old := string(top.Applications) + string(top.OAuthClients); top.Roles == nil && strings.Contains(old, "{") {
		s.refusals = append(s.refusals, refusal{path: "roles", message: "it is missing beside clients under an old key", fix: "move them to `clients`"})
	}
}

// Findings lists what was found. It is never nil.
func (s *Shapes) Findings() []Finding {
	findings := []Finding{}
	for _, r := range s.refusals {
		severity := Error
		if r.forConfigCLI || r.unknownKey && s.newer {
			severity = Warning
		}
		findings = append(findings, Finding{"import-refused", severity, r.place(), r.sentence(), r.fix})
	}
	return findings
}

// SettingsError returns the first mistakes in the authorization settings of a client, or of any
// client if that is "". It returns nil if there are none.
func (s *Shapes) SettingsError(client string) error {
	const shown = 5
	var errs []error
	for _, r := range s.refusals {
		if r.inSettings && (client == "" || r.client == client) && len(errs) < shown {
			errs = append(errs, fmt.Errorf("%s: %s: %s", r.place(), r.sentence(), r.fix))
		}
	}
	return errors.Join(errs...)
}

func (r refusal) place() string {
	if r.path == "" {
		return "the file"
	}
	return "field " + strings.TrimPrefix(r.path, ".")
}

func (r refusal) sentence() string {
	text := fmt.Sprintf("Keycloak %d.%d refuses the file, because %s", knownMajor, knownMinor, r.message)
	if r.more > 0 {
		text += fmt.Sprintf(" (and %d more like it)", r.more)
	}
	return text
}
