package standin

import "testing"

func TestTheOldestEventsMakeRoom(t *testing.T) {
	store := eventStore{events: make([]*event, maxEvents)}
	for i := range store.events {
		store.events[i] = &event{Time: int64(i)}
	}
	store.add(&event{Type: "LOGOUT"})
	all := store.find(eventQuery{limit: -1, oldestFirst: true})
	if len(all) != maxEvents || all[0].Time != 1 || all[maxEvents-1].Type != "LOGOUT" {
		t.Errorf("got %d events, from %+v to %+v", len(all), all[0], all[len(all)-1])
	}
}
