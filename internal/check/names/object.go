package names

import (
	"errors"
	"strings"
)

// bareID is the id of a resource without a colon. A resource may not use this id itself, or anyone who
// could name an object "_" would share its permissions with the bare resource.
const bareID = "_"

var errBareID = errors.New(`the id "_" is reserved; to ask about that object, write the resource without ":_"`)

// TypeAndID splits a resource for an engine in which every object has both: "doc:d1" is the type "doc"
// with the id "d1", and "rag" is the type "rag" with the id "_".
func TypeAndID(resource string) (kind, id string, err error) {
	switch kind, id, typed := strings.Cut(resource, ":"); {
	case !typed:
		return kind, bareID, nil
	case id == bareID:
		return "", "", errBareID
	default:
		return kind, id, nil
	}
}

// ResourceOf undoes TypeAndID.
func ResourceOf(kind, id string) string {
	if id == bareID {
		return kind
	}
	return kind + ":" + id
}
