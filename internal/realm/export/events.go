package export

import (
	"strconv"
	"strings"
)

// Events say which events a realm stores. No policy reads them, so only a stand-in server needs them.
type Events struct {
	Enabled      bool
	Expiration   int64 // seconds
	Types        []string
	AdminEnabled bool
	AdminDetails bool
}

// An eventsDocument takes any scalar, so that a placeholder without a value counts as off.
type eventsDocument struct {
	Realm                                                        string
	EventsEnabled, AdminEventsEnabled, AdminEventsDetailsEnabled text
	EventsExpiration                                             text
	EnabledEventTypes                                            []string
}

// ReadEvents reads the event settings of the realm that Read found at path. name is that realm's Name.
func ReadEvents(path, name string, vars Vars) (events Events, err error) {
	isOn := func(value text) bool { return strings.EqualFold(string(value), "true") }
	err = eachDocument(path, name, vars, func(doc eventsDocument) {
		if doc.Realm != name {
			return
		}
		// An export's files of users have the name too, and must not undo what the realm's file says.
		expiration, _ := strconv.ParseInt(string(doc.EventsExpiration), 10, 64)
		events = Events{
			Enabled:      events.Enabled || isOn(doc.EventsEnabled),
			Expiration:   max(events.Expiration, expiration),
			Types:        append(events.Types, doc.EnabledEventTypes...),
			AdminEnabled: events.AdminEnabled || isOn(doc.AdminEventsEnabled),
			AdminDetails: events.AdminDetails || isOn(doc.AdminEventsDetailsEnabled),
		}
	})
	return events, err
}
