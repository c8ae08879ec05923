package trailread

import (
	"errors"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/umaauthz/rbac/internal/base/lazy"
)

const day = 24 * time.Hour

// parseTime reads ISO 8601 as JavaScript, Python and Go print it. No zone means UTC.
func parseTime(text string) (time.Time, bool) {
	if t, err := time.Parse(time.RFC3339, text); err == nil {
		return t.UTC(), inRange(t)
	}
	text = strings.Replace(strings.ToUpper(text), " ", "T", 1)
	for _, clock := range [...]string{"15:04:05", "15:04"} {
		for _, zone := range [...]string{"Z07:00", "Z0700", "Z07", ""} {
			if t, err := time.Parse("2006-01-02T"+clock+zone, text); err == nil {
				return t.UTC(), inRange(t)
			}
		}
	}
	return time.Time{}, false
}

// inRange keeps out the years that RFC 3339 cannot spell.
func inRange(t time.Time) bool { return t.UTC().Year() >= 0 && t.UTC().Year() <= 9999 }

// ParseSince reads the start of a period: a time, a date in UTC, or a duration before now.
func ParseSince(text string, now time.Time) (time.Time, error) { return parseBound(text, now, 0) }

// ParseUntil is ParseSince for a period's end, so a date stands for the end of that day.
func ParseUntil(text string, now time.Time) (time.Time, error) { return parseBound(text, now, day) }

func parseBound(text string, now time.Time, intoDay time.Duration) (time.Time, error) {
	text = strings.TrimSpace(text)
	t, ok := parseTime(text)
	if date, err := time.Parse(time.DateOnly, text); err == nil {
		t, ok = date.Add(intoDay), true
	} else if ago, isDuration := parseDuration(text); isDuration {
		t, ok = now.Add(-ago).UTC(), true
	}
	// Year 1 holds the zero time, which a query reads as no bound at all.
	if !ok || t.Year() <= 1 {
		return time.Time{}, errors.New("takes a duration such as 30m, 2h, 7d or 2w, a date such as 2026-01-31, or a time such as 2026-01-31T09:30:00+01:00")
	}
	return t, nil
}

var daysPattern = lazy.Regexp(`^(\d+(?:\.\d+)?)([dw])(\d.*)?$`)

// parseDuration is time.ParseDuration with days or weeks in front, and without a sign.
func parseDuration(text string) (time.Duration, bool) {
	var days float64
	if match := daysPattern().FindStringSubmatch(text); match != nil {
		days, _ = strconv.ParseFloat(match[1], 64) // Too many digits give +Inf, which is refused below.
		if match[2] == "w" {
			days *= 7
		}
		text = "0s" + match[3]
	}
	rest, err := time.ParseDuration(text)
	if err != nil || text[0] == '-' || days*float64(day)+float64(rest) >= math.MaxInt64/2 {
		return 0, false
	}
	return time.Duration(days*float64(day)) + rest, true
}
