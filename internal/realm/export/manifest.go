package export

import (
	"bytes"
	"encoding/json"
	"errors"
)

const realmImportKind = "KeycloakRealmImport"

// A manifest is a Kubernetes resource. The kind List, which kubectl prints, has items.
type manifest struct {
	APIVersion, Kind string
	Spec             struct{ Realm json.RawMessage }
	Items            []manifest
}

// outOfManifests returns the realms of the operator's KeycloakRealmImport resources, and
// skips the other resources beside them. It returns any other JSON as it is.
func outOfManifests(text []byte) ([]byte, error) {
	if !bytes.Contains(text, []byte(`"apiVersion"`)) {
		return text, nil
	}
	manifests, err := decodeAll[manifest](text)
	if err != nil || len(manifests) == 0 || manifests[0].APIVersion == "" {
		return text, nil //nolint:nilerr // It is no manifest, and the reader of realms says what is wrong.
	}
	var realms [][]byte
	for ; len(manifests) > 0; manifests = manifests[1:] {
		switch m := manifests[0]; {
		case m.APIVersion == "" && m.Kind == "":
			return nil, errors.New("mixes Kubernetes resources with other documents: split the file")
		case m.Kind != realmImportKind:
			manifests = append(manifests, m.Items...)
		case !isNamed(m.Spec.Realm):
			return nil, errors.New("has a " + realmImportKind + " without the realm's name in spec.realm.realm")
		default:
			realms = append(realms, m.Spec.Realm)
		}
	}
	switch len(realms) {
	case 0:
		return nil, errors.New("holds Kubernetes resources, but no " + realmImportKind + ": give that, or the realm's own file")
	case 1:
		return realms[0], nil
	}
	return append(append([]byte("["), bytes.Join(realms, []byte(","))...), ']'), nil
}

func isNamed(realm json.RawMessage) bool {
	var keys struct{ Realm *text }
	return json.Unmarshal(realm, &keys) == nil && keys.Realm != nil && *keys.Realm != ""
}
