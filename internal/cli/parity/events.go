package parity

import (
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/santhosh-tekuri/jsonschema/v5"
)

// An event is an audit event as decoded JSON. It is nil for text that is no JSON object.
type event map[string]any

func parseEvents(texts []string) (events []event) {
	for _, text := range texts {
		var e event
		if json.Unmarshal([]byte(text), &e) != nil {
			e = nil
		}
		if e["resource"] != warmUp {
			events = append(events, e)
		}
	}
	return events
}

// compareEvents compares a helper's printed and stored events with those that Go printed.
func (j *judge) compareEvents(verdicts []*verdict, got, reference *transcript) {
	want := make([]event, len(verdicts))
	copy(want, parseEvents(reference.printed))
	h := verdicts[0].helper
	for _, trail := range []struct {
		what, where string
		texts       []string
	}{{printedEvents, "printed", got.printed}, {storedEvents, "in MongoDB", got.stored}} {
		events, stored := parseEvents(trail.texts), trail.what == storedEvents
		// Go must write both trails, and a runner each one that it has written before.
		due := h.seen[trail.what] || (h.Name == Go && (!stored || verdicts[0].trial.opts.Mongo != nil))
		if !h.offered(trail.what, due || len(events) > 0) {
			continue
		}
		matched, extra := match(verdicts, want, events, !stored)
		for i, v := range verdicts {
			count := len(matched[i])
			if i == len(verdicts)-1 {
				count += extra
			}
			v.same(Audit, "events", "1 "+trail.where, fmt.Sprint(count, " ", trail.where))
			for _, e := range matched[i] {
				v.same(Audit, "schema", "a valid event", j.validate(e, stored))
				v.eventFields(want[i], e)
			}
		}
	}
}

// match gives each case one event at most, and counts those left over. Events carry no id of
// their case, and writes to MongoDB may overtake each other.
func match(verdicts []*verdict, want, events []event, inOrder bool) (matched [][]event, extra int) {
	matched = make([][]event, len(verdicts))
	taken := make([]bool, len(events))
	pairUp := func(key func(event) string, wanted func(i int) event) {
		queues := map[string][]int{}
		for n, e := range events {
			if !taken[n] {
				queues[key(e)] = append(queues[key(e)], n)
			}
		}
		for i := range verdicts {
			if k := key(wanted(i)); matched[i] == nil && len(queues[k]) > 0 {
				n := queues[k][0]
				matched[i], taken[n], queues[k] = []event{events[n]}, true, queues[k][1:]
			}
		}
	}
	by := func(names ...string) func(event) string {
		return func(e event) string {
			var key strings.Builder
			for _, name := range names {
				key.WriteString(e.show(name) + ",")
			}
			return key.String()
		}
	}
	if !inOrder || len(events) != len(verdicts) {
		own := func(i int) event { return verdicts[i].ownEvent(want[i]) }
		pairUp(by("resource", "scope", "userId", "allowed", "reason", "pdp"), own)
		pairUp(by("resource", "scope", "allowed"), own)
		pairUp(by("resource", "scope"), func(i int) event { return event{"resource": verdicts[i].c.Resource, "scope": verdicts[i].c.Scope} })
	}
	pairUp(by(), func(int) event { return nil })
	return matched, max(0, len(events)-len(verdicts))
}

// ownEvent is Go's event, with the helper's own decision in it.
func (v *verdict) ownEvent(goEvent event) event {
	e := event{}
	maps.Copy(e, goEvent)
	e["allowed"] = v.got.Allowed
	if v.got.Reason != nil {
		e["reason"] = *v.got.Reason
	}
	if v.got.Source != nil {
		e["pdp"] = *v.got.Source
	}
	return e
}

func (v *verdict) eventFields(goEvent, got event) {
	if got == nil {
		return
	}
	want := v.ownEvent(goEvent)
	names := []string{"allowed"}
	if !v.departs {
		v.wholeEvent = true
		names = slices.AppendSeq(slices.Collect(maps.Keys(want)), maps.Keys(got))
		slices.Sort(names)
	}
	for _, name := range slices.Compact(names) {
		if name != "_id" && name != "source" && name != "ts" {
			v.same(Audit, name, want.show(name), got.show(name))
		}
	}
}

func (e event) show(name string) string {
	value, present := e[name]
	if !present {
		return "absent"
	}
	var out strings.Builder
	encoder := json.NewEncoder(&out)
	encoder.SetEscapeHTML(false)
	_ = encoder.Encode(value) // It came from JSON.
	return strings.TrimSpace(out.String())
}

func (j *judge) validate(e event, stored bool) string {
	if e == nil {
		return "text that is no JSON object"
	}
	if err := j.eventSchema.Validate(map[string]any(e)); err != nil {
		cause, _ := errors.AsType[*jsonschema.ValidationError](err)
		if cause == nil {
			return err.Error()
		}
		for len(cause.Causes) > 0 {
			cause = slices.MinFunc(cause.Causes, func(a, b *jsonschema.ValidationError) int {
				return strings.Compare(a.InstanceLocation+a.KeywordLocation, b.InstanceLocation+b.KeywordLocation)
			})
		}
		return strings.TrimPrefix(strings.TrimPrefix(cause.InstanceLocation, "/")+": "+cause.Message, ": ")
	}
	if date, _ := e["ts"].(map[string]any); stored && date["$date"] == nil {
		return "ts: not a BSON date"
	}
	return "a valid event"
}
