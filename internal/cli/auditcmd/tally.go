package auditcmd

import (
	"cmp"
	"slices"
	"time"

	"github.com/umaauthz/rbac/umaauthz/audit"
)

// mostKeys bounds a summary's memory, since callers choose the names in denials.
const mostKeys = 100_000

// totals holds all of a summary except the list of overrides, which is streamed.
type totals struct {
	Events      int       `json:"events"`
	Allowed     int       `json:"allowed"`
	Denied      int       `json:"denied"`
	Unreadable  int       `json:"unreadable"`
	First       time.Time `json:"first,omitzero"`
	Last        time.Time `json:"last,omitzero"`
	Reasons     []group   `json:"reasons"`
	Denials     []group   `json:"topDenials"`
	DeniedUsers []group   `json:"topDeniedUsers"`
	// Only extended events name a client.
	DeniedClients []group `json:"topDeniedClients,omitempty"`

	reasons, denials, deniedUsers, deniedClients counter
}

type key struct {
	User     string `json:"user,omitempty"`
	Client   string `json:"client,omitempty"`
	Resource string `json:"resource,omitempty"`
	Scope    string `json:"scope,omitempty"`
	Reason   string `json:"reason,omitempty"`
}

type group struct {
	key
	Count int `json:"count"`
}

func (t *totals) add(e audit.Event) {
	if t.Events++; t.Events == 1 || e.Time.Before(t.First) {
		t.First = e.Time.UTC()
	}
	if t.Events == 1 || e.Time.After(t.Last) {
		t.Last = e.Time.UTC()
	}
	t.reasons.add(key{Reason: e.Reason})
	if e.Allowed {
		t.Allowed++
		return
	}
	t.Denied++
	t.denials.add(key{Resource: e.Resource, Scope: e.Scope, Reason: e.Reason})
	t.deniedUsers.add(key{User: who(e)})
	if e.ClientID != "" {
		t.deniedClients.add(key{Client: e.ClientID})
	}
}

// rank fills the lists, and reports whether their counts are exact.
func (t *totals) rank(top int) (exact bool) {
	t.Reasons, t.Denials = t.reasons.top(mostKeys), t.denials.top(top)
	t.DeniedUsers, t.DeniedClients = t.deniedUsers.top(top), t.deniedClients.top(top)
	return !t.reasons.thinned && !t.denials.thinned && !t.deniedUsers.thinned && !t.deniedClients.thinned
}

// counter keeps exact counts for up to mostKeys keys. Beyond that it keeps only the frequent keys,
// by the method of Misra and Gries. A count is then too low by at most the total divided by
// mostKeys.
type counter struct {
	counts  map[key]int
	thinned bool
}

func (c *counter) add(k key) {
	if c.counts == nil {
		c.counts = map[key]int{}
	}
	if c.counts[k]++; len(c.counts) <= mostKeys {
		return
	}
	c.thinned = true
	for k := range c.counts {
		if c.counts[k]--; c.counts[k] == 0 {
			delete(c.counts, k)
		}
	}
}

func (c *counter) top(n int) []group {
	groups := make([]group, 0, len(c.counts))
	for k, count := range c.counts {
		groups = append(groups, group{k, count})
	}
	slices.SortFunc(groups, func(a, b group) int {
		return cmp.Or(b.Count-a.Count, cmp.Compare(a.User, b.User), cmp.Compare(a.Client, b.Client), cmp.Compare(a.Resource, b.Resource),
			cmp.Compare(a.Scope, b.Scope), cmp.Compare(a.Reason, b.Reason))
	})
	return groups[:min(n, len(groups))]
}
