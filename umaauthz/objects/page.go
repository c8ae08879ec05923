package objects

import (
	"cmp"
	"errors"
	"fmt"
	"strconv"
)

const (
	defaultPageSize = 100
	maxPageSize     = 1000
	// maxReads bounds the work for one page where most of what Keycloak lists is no object's.
	maxReads = 10
)

// A Page selects part of a list. The zero Page is the first 100 entries.
//
// A list returns the After of its next page, or "" at its end. A page before the end may be short, or
// even empty. Entries that are added or removed meanwhile can make a later page repeat or skip some.
type Page struct {
	After string
	Size  int // at most 1,000
}

// readPage fills a page. read lists part of what Keycloak has, and keep turns the rows into entries,
// leaving nil for each that is none.
func readPage[Row, Entry any](page Page, read func(first, count int) ([]Row, error), keep func([]Row) ([]*Entry, error)) (entries []Entry, next string, err error) {
	size := cmp.Or(page.Size, defaultPageSize)
	if size < 0 || size > maxPageSize {
		return nil, "", invalid(fmt.Errorf("a page has 1 to %d entries", maxPageSize))
	}
	start, err := strconv.ParseUint(cmp.Or(page.After, "0"), 10, 30)
	if err != nil {
		return nil, "", invalid(errors.New("the page's start is not one that a list returned"))
	}
	first := int(start)
	for range maxReads {
		rows, err := read(first, size+1) // The extra row shows whether the list goes on.
		if err != nil {
			return nil, "", err
		}
		kept, err := keep(rows)
		if err != nil {
			return nil, "", err
		}
		for i, entry := range kept {
			if entry != nil && len(entries) == size {
				return entries, strconv.Itoa(first + i), nil
			} else if entry != nil {
				entries = append(entries, *entry)
			}
		}
		if len(rows) <= size {
			return entries, "", nil
		}
		first += len(rows)
	}
	return entries, strconv.Itoa(first), nil
}
