package mongoaudit

import (
	"maps"
	"math"
	"regexp"
	"strconv"
	"time"

	"go.mongodb.org/mongo-driver/v2/bson"

	"github.com/umaauthz/rbac/umaauthz/audit"
)

const (
	day        = 24 * time.Hour
	widestZone = 14 * time.Hour
	firstDate  = bson.DateTime(math.MinInt64)
	// A "ts" text outside these years is probably not a time at all. Such documents are always fetched.
	firstText, endOfText = "1970", "2200"
)

// contractFilter turns every field of q, except the times, into a filter. It lists both values of
// "allowed" so that MongoDB can answer any search in order from the index {allowed, ts}, by merging
// two ranges.
func contractFilter(q audit.Query) bson.M {
	filter := bson.M{"allowed": bson.M{"$in": bson.A{true, false}}}
	if q.Allowed != nil {
		filter["allowed"] = *q.Allowed
	}
	if q.User != "" {
		filter["$or"] = bson.A{bson.M{"userId": equals(q.User)}, bson.M{"userEmail": equalsFold(q.User)}}
	}
	for name, value := range map[string]string{
		"resource": q.Resource, "scope": q.Scope, "reason": q.Reason, "service": q.Service, "requestId": q.RequestID,
		"clientId": q.ClientID, "tenant": q.Tenant, "objectTenant": q.ObjectTenant, "traceId": q.TraceID,
	} {
		if value != "" {
			filter[name] = equals(value)
		}
	}
	return filter
}

// equals matches the text, and also the number or ObjectID that is written that way.
func equals(text string) bson.M {
	forms := bson.A{text}
	if n, err := strconv.ParseInt(text, 10, 64); err == nil {
		forms = append(forms, n)
	}
	if id, err := bson.ObjectIDFromHex(text); err == nil {
		forms = append(forms, id)
	}
	return bson.M{"$in": forms}
}

func equalsFold(text string) bson.M {
	return bson.M{"$regex": "^" + regexp.QuoteMeta(text) + "$", "$options": "i"}
}

func with(filter bson.M, name string, condition any) bson.M {
	filter = maps.Clone(filter)
	filter[name] = condition
	return filter
}

// dates finds the events whose time is a BSON date. Dates hold whole milliseconds.
func dates(common bson.M, q audit.Query) bson.M {
	period := bson.M{"$gte": firstDate}
	if !q.Since.IsZero() {
		period["$gte"] = q.Since
	}
	if !q.Until.IsZero() {
		period["$lte"] = q.Until
	}
	return with(common, "ts", period)
}

// textTimes finds the events whose time is text, on every day that the period touches in some zone.
func textTimes(common bson.M, q audit.Query) bson.M {
	from, to := firstText, endOfText
	if !q.Since.IsZero() {
		from = max(from, q.Since.UTC().Add(-widestZone).Format(time.DateOnly))
	}
	if end := q.Until.UTC().Add(widestZone + day); !q.Until.IsZero() && end.Year() <= 9999 {
		to = min(to, end.Format(time.DateOnly))
	}
	return with(common, "ts", bson.M{"$gte": from, "$lt": to})
}

// oddTimes finds the documents whose time neither dates nor textTimes can match, so that they can be
// reported.
func oddTimes(common bson.M) bson.M {
	notFrom := func(least any) bson.M { return bson.M{"ts": bson.M{"$not": bson.M{"$gte": least}}} }
	// Each branch repeats the filter, so that each gets its own range of an index.
	return bson.M{"$or": bson.A{
		with(common, "$and", bson.A{notFrom(firstDate), notFrom("")}),
		with(common, "ts", bson.M{"$lt": firstText}),
		with(common, "ts", bson.M{"$gte": endOfText}),
	}}
}

// oddVerdicts finds the documents without a boolean "allowed": the records of CAIPE's UI,
// whose fields have other names, and broken ones.
func oddVerdicts(q audit.Query) bson.M {
	all := bson.A{bson.M{"allowed": bson.M{"$nin": bson.A{true, false}}}}
	anyOf := func(value string, condition bson.M, names ...string) {
		var branches bson.A
		for _, name := range names {
			branches = append(branches, bson.M{name: condition})
		}
		if value != "" {
			all = append(all, bson.M{"$or": branches})
		}
	}
	anyOf(q.User, equalsFold(q.User), "userId", "userEmail", "subject_hash", "user_email")
	anyOf(q.Resource, bson.M{"$regex": "^" + regexp.QuoteMeta(q.Resource) + "(#|$)"}, "resource", "capability", "action")
	anyOf(q.Reason, equals(q.Reason), "reason", "reason_code")
	anyOf(q.RequestID, equals(q.RequestID), "requestId", "correlation_id")
	anyOf(q.ClientID, equals(q.ClientID), "clientId")
	anyOf(q.Tenant, equals(q.Tenant), "tenant")
	anyOf(q.ObjectTenant, equals(q.ObjectTenant), "objectTenant")
	anyOf(q.TraceID, equals(q.TraceID), "traceId")
	if !q.Since.IsZero() {
		all = append(all, bson.M{"ts": bson.M{"$not": bson.M{"$lt": q.Since}}})
	}
	if !q.Until.IsZero() {
		all = append(all, bson.M{"ts": bson.M{"$not": bson.M{"$gt": q.Until}}})
	}
	return bson.M{"$and": all}
}
