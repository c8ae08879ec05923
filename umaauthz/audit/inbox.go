package audit

import "time"

const (
	inboxEvents = 4 * batchSize
	inboxText   = 512 << 10
	textFields  = 14
)

// An inbox holds events until they are mended. It copies their text, because a caller's string may be
// a small part of a large request, which it would keep in memory. Its owner must do the locking.
type inbox struct {
	arrivals []arrival
	text     []byte // the text fields of all arrivals, end to end
}

// An arrival is an event without its text.
type arrival struct {
	id      ID
	time    time.Time
	allowed bool
	lengths [textFields]uint16
	size    int32 // before mending
	keeper  keeper
}

func (e *Event) texts() [textFields]*string {
	return [...]*string{
		&e.UserID, &e.UserEmail, &e.Resource, &e.Scope, &e.Reason, &e.Source, &e.Service, &e.Route, &e.RequestID, &e.PDP,
		&e.ClientID, &e.Tenant, &e.ObjectTenant, &e.TraceID,
	}
}

func (e *Event) memory() int32 {
	// Reason and Source have few values, so all events share their memory.
	return sizeWith(len(e.UserID) + len(e.UserEmail) + len(e.Resource) + len(e.Scope) + len(e.Service) + len(e.Route) + len(e.RequestID) + len(e.PDP) +
		len(e.ClientID) + len(e.Tenant) + len(e.ObjectTenant) + len(e.TraceID))
}

// push adds a clipped event.
func (in *inbox) push(e *Event, k keeper) {
	in.arrivals = append(in.arrivals, arrival{id: e.ID, time: e.Time, allowed: e.Allowed, size: e.memory(), keeper: k})
	lengths, all := &in.arrivals[len(in.arrivals)-1].lengths, in.text
	for i, text := range e.texts() {
		if *text != "" {
			lengths[i], all = uint16(len(*text)), append(all, *text...) //nolint:gosec // At most maxText.
		}
	}
	in.text = all
}

// holds reports whether the inbox has reached a share of its limits, where 1 is all and 4 a quarter.
func (in *inbox) holds(share int) bool {
	return len(in.arrivals) >= inboxEvents/share || len(in.text) >= inboxText/share
}

func (in *inbox) reset() { in.arrivals, in.text = in.arrivals[:0], in.text[:0] }
