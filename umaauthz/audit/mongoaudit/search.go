package mongoaudit

import (
	"context"
	"errors"
	"iter"
	"strings"
	"time"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo/options"

	"github.com/umaauthz/rbac/internal/trail/trailread"
	"github.com/umaauthz/rbac/umaauthz/audit"
)

// Search yields the events that match q, newest first. It stops after limit events, and a limit of 0
// means no limit.
//
// A document that is not an event yields an [audit.UnreadableError], and the search continues. Any
// other error ends it. Events whose time is stored as text are sorted in this process, in a temporary
// file if there are many.
func Search(ctx context.Context, config Config, q audit.Query, limit int) iter.Seq2[audit.Event, error] {
	return func(yield func(audit.Event, error) bool) {
		r, err := openReader(ctx, config)
		if err != nil {
			yield(audit.Event{}, err)
			return
		}
		defer r.close(ctx)
		found := 0
		r.search(ctx, q, limit, func(e audit.Event, err error) bool {
			if err == nil {
				found++
			}
			_, unreadable := errors.AsType[*audit.UnreadableError](err)
			return yield(e, err) && (err == nil || unreadable) && (limit <= 0 || found < limit)
		})
	}
}

// Documents yields every document of the collection as it is stored. Each is valid only until the next
// one is yielded.
func Documents(ctx context.Context, config Config) iter.Seq2[bson.Raw, error] {
	return func(yield func(bson.Raw, error) bool) {
		r, err := openReader(ctx, config)
		if err != nil {
			yield(nil, err)
			return
		}
		defer r.close(ctx)
		r.find(ctx, bson.M{}, options.Find())(yield)
	}
}

// search merges two streams, because MongoDB compares only values of the same type. Events whose time
// is a BSON date come in order from an index, and all others are sorted here. The server's filters
// only narrow the candidates; Query.Matches has the last word, as it does for a file.
func (r *reader) search(ctx context.Context, q audit.Query, limit int, yield func(audit.Event, error) bool) {
	common, err := r.indexedFilter(ctx, q)
	if err != nil {
		yield(audit.Event{}, r.failure(err))
		return
	}
	matching := func(raws iter.Seq2[bson.Raw, error]) trailread.Events {
		return trailread.Matching(trailread.FromMongo(raws), q)
	}
	newestFirst := options.Find().SetSort(bson.M{"ts": -1}).SetAllowDiskUse(true)

	others := trailread.Sorter{Limit: limit}
	defer others.Close()
	for _, events := range []trailread.Events{
		matching(r.find(ctx, oddVerdicts(q), options.Find())),
		matching(r.find(ctx, oddTimes(common), options.Find())),
		enough(matching(r.find(ctx, textTimes(common, q), newestFirst)), limit),
	} {
		if !others.Drain(events, yield) {
			return
		}
	}
	trailread.Merge(others.Sorted(), matching(r.find(ctx, dates(common, q), newestFirst)))(yield)
}

// enough cuts short a stream that is sorted by the text of its times, once no later event can be among
// the newest limit. That order is only roughly the order in time: a later text shows the same day or
// an earlier one, and each of the two may be in any time zone.
func enough(events trailread.Events, limit int) trailread.Events {
	const disorder = day + 2*widestZone
	return func(yield func(audit.Event, error) bool) {
		var oldest time.Time // of the first limit events
		found := 0
		for e, err := range events {
			if err == nil && limit > 0 {
				if found++; found == 1 || found <= limit && e.Time.Before(oldest) {
					oldest = e.Time
				} else if oldest.Sub(e.Time) > disorder {
					return
				}
			}
			if !yield(e, err) {
				return
			}
		}
	}
}

// indexedFilter returns contractFilter, narrowed so that an index can serve it. For that it first asks
// the server whether q.User is a user id, and which scopes q.Resource has.
func (r *reader) indexedFilter(ctx context.Context, q audit.Query) (bson.M, error) {
	const mostMerged = 100 // MongoDB merges up to 200 ranges of an index in order.
	filter := contractFilter(q)
	if q.User != "" && !strings.Contains(q.User, "@") {
		id := bson.M{"userId": equals(q.User)}
		n, err := r.collection.CountDocuments(ctx, id, options.Count().SetLimit(1))
		if err != nil {
			return nil, err
		}
		if n > 0 {
			delete(filter, "$or")
			filter["userId"] = id["userId"]
		}
	}
	if q.Resource != "" && q.Scope == "" {
		var scopes []any
		if err := r.collection.Distinct(ctx, "scope", bson.M{"resource": filter["resource"]}).Decode(&scopes); err != nil {
			return nil, err
		}
		if len(scopes) < mostMerged && allText(scopes) {
			filter["scope"] = bson.M{"$in": append(scopes, nil)}
		}
	}
	return filter, nil
}

func allText(values []any) bool {
	for _, value := range values {
		if _, ok := value.(string); !ok && value != nil {
			return false
		}
	}
	return true
}
