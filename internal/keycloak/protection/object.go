package protection

import (
	"slices"
	"strings"
)

// These are a stored format, which docs/objects.md describes.
const (
	ownerAttribute   = "umaauthz.owner"
	versionAttribute = "umaauthz.version"
	version          = "1"

	// SignalType is the type of a signal, which no object may have.
	SignalType = "umaauthz.signal"
	// The # keeps a signal's name from any check, and from any object.
	signalPrefix = SignalType + "#"
)

// NewObject returns the resource that stands for an object. The Protection API lets only the resource
// server own it, so an attribute names the owner, who must also be granted each scope.
func NewObject(name, kind, ownerID string, scopes []string) Resource {
	r := Resource{
		Name: name, Type: kind, OwnerManagedAccess: true,
		Attributes: map[string][]string{ownerAttribute: {ownerID}, versionAttribute: {version}},
	}
	for _, scope := range scopes {
		r.Scopes = append(r.Scopes, Scope{Name: scope})
	}
	return r
}

// ObjectOwner returns the id of an object's owner, or "" if the resource is no object.
func (r *Resource) ObjectOwner() string {
	if owners := r.Attributes[ownerAttribute]; len(owners) == 1 && r.OwnerManagedAccess && r.Type != SignalType {
		return owners[0]
	}
	return ""
}

// KnownVersion reports whether this release understands how the object is stored.
func (r *Resource) KnownVersion() bool {
	return slices.Equal(r.Attributes[versionAttribute], []string{version})
}

// NewSignal returns a resource whose making and deleting tell the readers of admin events that an object
// has lost a ticket, which leaves no event of its own.
//
// An update of the object itself would do, but it could undo an admin's edit, and its event looks like
// that of a rename. A signal has an object's attributes, so that it is not taken for one of the realm's
// rules. It has a type, so that a reader who knows no signals drops every allow when it is deleted.
func NewSignal(object *Resource) Resource {
	signal := NewObject(signalPrefix+object.ID, SignalType, object.ObjectOwner(), nil)
	signal.DisplayName = object.Name
	return signal
}

// Signals returns the name and id of the object that the resource is a signal for.
func (r *Resource) Signals() (name, id string, isSignal bool) {
	id, named := strings.CutPrefix(r.Name, signalPrefix)
	return r.DisplayName, id, named && id != "" && r.DisplayName != "" && r.Type == SignalType && r.KnownVersion()
}
