package eval

import (
	"cmp"
	"fmt"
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
