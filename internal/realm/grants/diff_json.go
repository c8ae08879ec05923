package grants

import (
	"fmt"
	"io"
	"strings"
)

// maxRemembered bounds the bytes of JSON that are kept for the other users of a cohort.
const maxRemembered = 64 << 20

// WriteJSON streams every change as one JSON object. It adds no line break, so the object can be a
// value in the caller's own.
func (d *Diff) WriteJSON(to io.Writer) error {
	w := newWriter(to)
	fmt.Fprintf(w, `{"changed":%t,"inconclusive":%t,`, d.Changed, d.Inconclusive)
	w.put(`"usersAdded":`, jsonList(d.usersAdded), `,"usersRemoved":`, jsonList(d.usersRemoved))
	w.put(`,"pairsAdded":`, jsonList(d.pairsAdded), `,"pairsRemoved":`, jsonList(d.pairsRemoved), ",")
	d.users.putJSON(w)
	fmt.Fprintf(w, `,"stillUnknown":%d`, d.stillUnknown)
	if d.holders != nil {
		w.put(`,"holders":{`)
		d.holders.putJSON(w)
		w.put("}")
	}
	if d.rulesOnly {
		w.put(`,"rulesChanged":`, jsonList(d.rulesChanged))
	}
	w.put("}")
	return w.Flush()
}

func jsonList(texts []string) string {
	items := make([]string, len(texts))
	for i, text := range texts {
		items[i] = jsonString(text)
	}
	return "[" + strings.Join(items, ",") + "]"
}

func (c *changes) putJSON(w writer) {
	pairs := make([]string, len(c.pairs))
	for i, pair := range c.pairs {
		pairs[i] = jsonString(pair)
	}
	w.put(`"gained":{`)
	c.putLists(w, Gain, pairs)
	w.put(`},"lost":{`)
	c.putLists(w, Loss, pairs)
	w.put(`},"unknown":{`)
	c.putLists(w, Uncertain, pairs)
	w.put("}")
}

func (c *changes) putLists(w writer, mark Mark, pairs []string) {
	lists, room, before := make([]string, len(c.sizes)), maxRemembered, ""
	for i, name := range c.names {
		cohort := c.cohortOf[i]
		list := lists[cohort]
		if list == "" {
			if list = jsonItems(c.of(cohort, mark), pairs); c.sizes[cohort] > 1 && len(list) <= room {
				lists[cohort], room = list, room-len(list)
			}
		}
		if list != "" {
			w.put(before, jsonString(name), ":[", list, "]")
			before = ","
		}
	}
}

func jsonItems(list []change, pairs []string) string {
	items := make([]string, len(list))
	for i, c := range list {
		if items[i] = pairs[c.pair]; c.move.mark() == Uncertain {
			items[i] = `{"pair":` + items[i] + `,"from":"` + c.move.from.String() + `","to":"` + c.move.to.String() + `"}`
		}
	}
	return strings.Join(items, ",")
}
