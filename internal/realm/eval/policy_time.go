package eval

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"
)

// testTime checks the limits in Keycloak's order, since one that fails hides a later one that
// would throw. It also returns the limit that failed, in words.
func (e *Evaluation) testTime(p *Policy) (v vote, failed string) {
	now := e.now.Truncate(time.Second)
	for _, key := range []string{"nbf", "noa"} {
		text := p.Config[key]
		if text == "" {
			continue
		}
		limit, err := parseMoment(text, now.Location())
		switch {
		case err != nil: // Java is lenient with some dates, and throws on others
			return mayThrow(fmt.Sprintf("%s has the %s %s, which is not in the form yyyy-MM-dd HH:mm:ss", p.Describe(), key, Quote(text))), ""
		case key == "nbf" && now.Before(limit):
			return sure(false), "a time from " + text + " on"
		case key == "noa" && now.After(limit):
			return sure(false), "a time up to " + text
		}
	}
	for _, field := range []struct {
		key   string
		value int
	}{{"dayMonth", now.Day()}, {"month", int(now.Month())}, {"year", now.Year()}, {"hour", now.Hour()}, {"minute", now.Minute()}} {
		start, ok := p.Config[field.key]
		if !ok {
			continue
		}
		end, ok := p.Config[field.key+"End"]
		if !ok {
			end = start
		}
		from, errFrom := strconv.Atoi(start)
		to, errTo := strconv.Atoi(end)
		if errFrom != nil || errTo != nil && field.value >= from {
			return throws(fmt.Sprintf("%s has a %s that is not a number", p.Describe(), field.key)), ""
		}
		if field.value < from || field.value > to {
			return sure(false), fmt.Sprintf("a time with the %s from %s to %s", field.key, start, cmp.Or(end, start))
		}
	}
	return sure(true), ""
}

func parseMoment(text string, zone *time.Location) (time.Time, error) {
	if day := strings.TrimSpace(text); len(day) == len(time.DateOnly) {
		return time.ParseInLocation(time.DateOnly, day, zone)
	}
	return time.ParseInLocation(time.DateTime, text, zone)
}

// A timeRange is a limit on one field of the clock, such as the hour.
type timeRange struct{ from, to int }

func (r timeRange) has(value int) bool { return r.from <= value && value <= r.to }

// wholeRanges has every value that each field can take.
var wholeRanges = map[string]timeRange{"dayMonth": {1, 31}, "month": {1, 12}, "year": {1970, 9999}, "hour": {0, 23}, "minute": {0, 59}}

// NeverHolds says why no time satisfies a time policy, and what the policy needs instead. Both are ""
// for any other policy, and for one whose limits cannot be read.
func (p *Policy) NeverHolds() (why, fix string) {
	if p.Type != TypeTime || p.Doubt != "" {
		return "", ""
	}
	ranges := maps.Clone(wholeRanges)
	for _, key := range slices.Sorted(maps.Keys(wholeRanges)) {
		start, limited := p.Config[key]
		if !limited {
			continue
		}
		from, errFrom := strconv.Atoi(start)
		to, errTo := strconv.Atoi(cmp.Or(p.Config[key+"End"], start))
		switch whole := wholeRanges[key]; {
		case errFrom != nil || errTo != nil:
			return "", ""
		case from > to && key != "year" && whole.has(from) && whole.has(to):
			return fmt.Sprintf("its %s runs from %d to %d, and Keycloak's ranges do not wrap", key, from, to),
				fmt.Sprintf("split in two, with the %s from %d to %d and from %d to %d, joined by an AFFIRMATIVE aggregate", key, from, whole.to, whole.from, to)
		}
		ranges[key] = timeRange{from, to}
	}
	first, errFirst := parseMoment(cmp.Or(p.Config["nbf"], "1970-01-01"), time.UTC)
	last, errLast := parseMoment(cmp.Or(p.Config["noa"], "9999-12-31"), time.UTC)
	if errFirst != nil || errLast != nil || anyMinuteFits(ranges, first, last) {
		return "", ""
	}
	return "no time is within all of its limits", "given limits that some time can meet"
}

// anyMinuteFits reports whether a minute that touches the span from first to last is in all the ranges.
func anyMinuteFits(ranges map[string]timeRange, first, last time.Time) bool {
	var times []time.Duration // of day
	for minute := range 24 * 60 {
		if ranges["hour"].has(minute/60) && ranges["minute"].has(minute%60) {
			times = append(times, time.Duration(minute)*time.Minute)
		}
	}
	day := time.Date(min(max(ranges["year"].from, first.Year()), 10000), 1, 1, 0, 0, 0, 0, time.UTC)
	for end := day.AddDate(9, 0, 0); day.Before(end); day = day.AddDate(0, 0, 1) { // a leap day can take eight years to come
		if ranges["year"].has(day.Year()) && ranges["month"].has(int(day.Month())) && ranges["dayMonth"].has(day.Day()) &&
			!first.After(last) && slices.ContainsFunc(times, func(t time.Duration) bool {
			return day.Add(t+time.Minute).After(first) && !day.Add(t).After(last)
		}) {
			return true
		}
	}
	return false
}
