package mongoaudit

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo"

	"github.com/umaauthz/rbac/internal/dev/testenv"
	"github.com/umaauthz/rbac/umaauthz/audit"
)

func searchStart() time.Time { return time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC) }

// seedTrail stores an event for each quarter of an hour, in random order, and returns them newest first.
func seedTrail(t *testing.T, n int, store func(audit.Event, *rand.Rand) bson.M) (Config, *mongo.Collection, []audit.Event) {
	t.Helper()
	db := testenv.Mongo(t)
	collection := db.Connect(t).Collection("authz_decisions")
	random := rand.New(rand.NewPCG(3, 4))
	events, docs := make([]audit.Event, n), make([]bson.M, n)
	for i, place := range random.Perm(n) {
		user := strconv.Itoa(random.IntN(20))
		events[i] = audit.Event{
			UserID: "u" + user, UserEmail: "User" + user + "@example.com",
			Resource: fmt.Sprint("r", random.IntN(20)), Scope: fmt.Sprint("s", random.IntN(3)),
			Allowed: random.IntN(10) > 0, RequestID: strconv.Itoa(i), Time: searchStart().Add(time.Duration(n-i) * 15 * time.Minute),
		}
		docs[place] = store(events[i], random)
	}
	_, err := collection.InsertMany(t.Context(), docs)
	if err = errors.Join(err, makeIndexes(t.Context(), collection.Indexes())); err != nil {
		t.Fatal(err)
	}
	return Config{URI: db.URI, Database: db.Database}, collection, events
}

func withDate(e audit.Event, _ *rand.Rand) bson.M {
	return bson.M{"userId": e.UserID, "userEmail": e.UserEmail, "resource": e.Resource, "scope": e.Scope, "allowed": e.Allowed, "requestId": e.RequestID, "ts": e.Time}
}

func inAnyForm(e audit.Event, random *rand.Rand) bson.M {
	doc := withDate(e, random)
	switch random.IntN(5) {
	case 0:
		doc["ts"] = e.Time.In(time.FixedZone("", (random.IntN(27)-12)*3600)).Format(time.RFC3339)
	case 1:
		doc["ts"] = e.Time.Format("2006-01-02 15:04:05.000000")
	case 2:
		doc["requestId"], _ = strconv.Atoi(e.RequestID)
	case 3:
		return bson.M{
			"subject_hash": e.UserID, "user_email": e.UserEmail, "capability": e.Resource + "#" + e.Scope,
			"outcome": map[bool]string{true: "allow", false: "deny"}[e.Allowed], "correlation_id": e.RequestID, "ts": e.Time,
		}
	}
	return doc
}

func TestSearchHoldsForEveryFormOfDocument(t *testing.T) {
	config, collection, events := seedTrail(t, 1000, inAnyForm)
	since, until := searchStart().Add(50*time.Hour), searchStart().Add(120*time.Hour)
	queries := []audit.Query{
		{}, {User: "u3"}, {User: "user3@EXAMPLE.com"}, {Resource: "r1"}, {Resource: "r1", Scope: "s2"}, {Scope: "s0", Allowed: new(false)},
		{Since: since}, {Until: until}, {Since: since, Until: until, User: "u4"},
	}
	for i := range 12 {
		queries = append(queries, audit.Query{RequestID: strconv.Itoa(i)})
	}
	for _, q := range queries {
		for _, limit := range []int{0, 7} {
			var got, want []string
			for _, e := range events {
				if q.Matches(e) && (limit == 0 || len(want) < limit) {
					want = append(want, e.RequestID)
				}
			}
			for e, err := range Search(t.Context(), config, q, limit) {
				if err != nil {
					t.Fatal(err)
				}
				got = append(got, e.RequestID)
			}
			if len(want) == 0 || !slices.Equal(got, want) {
				t.Errorf("%+v, limit %d:\n got %v\nwant %v", q, limit, got, want)
			}
		}
	}

	for _, text := range []string{".*", "user.@example.com", `{"$ne":null}`, "$userId", `\Q(`} {
		for _, q := range []audit.Query{{User: text}, {Resource: text}, {RequestID: text}} {
			for e, err := range Search(t.Context(), config, q, 1) {
				t.Errorf("%+v is not plain text: found %v, %v", q, e, err)
			}
		}
	}

	var broken []bson.M
	for _, ts := range []any{nil, 1769860800, "yesterday", "", "2026-01-04Tnoon", bson.M{}, true, bson.Timestamp{T: 1}} {
		broken = append(broken, bson.M{"resource": "r1", "allowed": true, "ts": ts})
	}
	broken = append(broken, bson.M{"resource": "r1", "allowed": false}, bson.M{"resource": "r1", "allowed": "true", "ts": until})
	if _, err := collection.InsertMany(t.Context(), broken); err != nil {
		t.Fatal(err)
	}
	for _, q := range []audit.Query{{}, {Resource: "r1"}, {Since: since}} {
		unreadable := 0
		for _, err := range Search(t.Context(), config, q, 0) {
			if _, ok := errors.AsType[*audit.UnreadableError](err); ok {
				unreadable++
			}
		}
		if unreadable != len(broken) {
			t.Errorf("%+v reported %d of %d broken documents", q, unreadable, len(broken))
		}
	}
}

func TestSearchUsesTheIndexes(t *testing.T) {
	const size, limit = 10_000, 10
	config, collection, _ := seedTrail(t, size, withDate)
	r := &reader{collection: collection}
	for _, c := range []struct {
		query    audit.Query
		index    string
		mostKeys int
	}{
		{audit.Query{}, "allowed_1_ts_-1", 20},
		{audit.Query{Allowed: new(false), Until: searchStart().Add(100 * day)}, "allowed_1_ts_-1", 20},
		{audit.Query{User: "u3"}, "userId_1_ts_-1", 20},
		{audit.Query{User: "user3@example.com"}, "allowed_1_ts_-1", 500},
		{audit.Query{Resource: "r1", Scope: "s1"}, "resource_1_scope_1_ts_-1", 20},
		{audit.Query{Resource: "r1"}, "resource_1_scope_1_ts_-1", 20},
	} {
		common, err := r.indexedFilter(t.Context(), c.query)
		if err != nil {
			t.Fatal(err)
		}
		newestFirst := bson.M{"ts": -1}
		plan, keys := explainFind(t, collection, dates(common, c.query), newestFirst, limit)
		if !strings.Contains(plan, c.index) || strings.Contains(plan, `"SORT"`) || keys > c.mostKeys {
			t.Errorf("%+v read %d keys by %s", c.query, keys, plan)
		}
		t.Logf("%+v: %d keys", c.query, keys)
		// Looking for the rare forms must cost nothing where there are none.
		for i, filter := range []bson.M{oddVerdicts(c.query), oddTimes(common), textTimes(common, c.query)} {
			if plan, keys := explainFind(t, collection, filter, []bson.M{{}, {}, newestFirst}[i], 0); strings.Contains(plan, "COLLSCAN") || keys > 30 {
				t.Errorf("%v read %d keys by %s", filter, keys, plan)
			}
		}
	}
	n := 0
	for _, err := range Documents(t.Context(), config) {
		if err == nil {
			n++
		}
	}
	if n != size {
		t.Errorf("Documents gave %d of %d", n, size)
	}
}

func explainFind(t *testing.T, collection *mongo.Collection, filter, sort bson.M, limit int) (plan string, keys int) {
	t.Helper()
	find := bson.D{{Key: "find", Value: collection.Name()}, {Key: "filter", Value: filter}, {Key: "sort", Value: sort}, {Key: "limit", Value: limit}}
	reply, err := collection.Database().RunCommand(t.Context(), bson.D{{Key: "explain", Value: find}, {Key: "verbosity", Value: "executionStats"}}).Raw()
	if err != nil {
		t.Fatal(err)
	}
	return reply.Lookup("queryPlanner", "winningPlan").String(), int(reply.Lookup("executionStats", "totalKeysExamined").AsInt64())
}
