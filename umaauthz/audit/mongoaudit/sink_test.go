package mongoaudit

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"log/slog"
	"net/url"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo"
	"go.mongodb.org/mongo-driver/v2/mongo/options"
	"go.uber.org/goleak"

	"github.com/umaauthz/rbac/internal/dev/testenv"
	"github.com/umaauthz/rbac/umaauthz/audit"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const trail = "authz_decisions"

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func event(i int) audit.Event {
	return audit.Event{
		UserID: "3f2a8c1e-5b7d-4e9f-a1c3-6d8e0f2a" + strconv.Itoa(1000+i%500), UserEmail: "alice@example.com",
		Resource: "admin_ui", Scope: "view", Allowed: true, Reason: "OK", Source: "go", Service: "shop",
		Route: "GET /admin", RequestID: strconv.Itoa(i), PDP: "cache", Time: time.Now(),
	}
}

func newSink(t testing.TB, uri, database string) (*Sink, *bytes.Buffer) {
	t.Helper()
	log := new(bytes.Buffer)
	sink, err := New(Config{URI: uri, Database: database, Logger: slog.New(slog.NewTextHandler(log, nil))})
	must(t, err)
	t.Cleanup(func() { must(t, sink.Close(context.Background())) })
	return sink, log
}

func newQueue(sinks ...audit.Sink) *audit.Queue {
	return audit.NewQueue(audit.Options{Logger: slog.New(slog.DiscardHandler)}, sinks...)
}

func wantCount(t testing.TB, c *mongo.Collection, want int64) {
	t.Helper()
	if n, err := c.CountDocuments(t.Context(), bson.D{}); n != want {
		t.Errorf("%d documents, want %d: %v", n, want, err)
	}
}

// wantIndexes waits, because on a busy server a build outlasts the process that asked for it.
func wantIndexes(t *testing.T, c *mongo.Collection, want ...string) {
	t.Helper()
	var names []string
	for end := time.Now().Add(time.Minute); time.Now().Before(end); time.Sleep(50 * time.Millisecond) {
		specs, err := c.Indexes().ListSpecifications(t.Context())
		must(t, err)
		names = nil
		for _, spec := range specs {
			names = append(names, spec.Name)
		}
		if slices.Sort(names); slices.Equal(names, want) {
			return
		}
	}
	t.Errorf("the indexes are %v", names)
}

func TestShortLivedProcessLeavesDocumentsAndIndexes(t *testing.T) {
	db := testenv.Mongo(t)
	sink, log := newSink(t, db.URI, db.Database)
	var lines bytes.Buffer
	q := newQueue(sink, audit.NewWriterSink(&lines, ""))
	q.Add(event(1))
	q.Add(audit.Event{UserID: `{"$ne": 1}`, UserEmail: "\x00\xff", Resource: "a#b", Route: strings.Repeat("é", 1<<20)})
	must(t, q.Close(t.Context()))

	c := db.Connect(t).Collection(trail)
	wantCount(t, c, 2)
	for line := range bytes.Lines(lines.Bytes()) {
		var e audit.Event
		var want, got map[string]any
		must(t, errors.Join(json.Unmarshal(line, &e), json.Unmarshal(line, &want)))
		want["_id"], want["ts"] = bson.ObjectID(e.ID), bson.NewDateTimeFromTime(e.Time)
		must(t, c.FindOne(t.Context(), bson.M{"_id": want["_id"]}).Decode(&got))
		if !reflect.DeepEqual(got, want) {
			t.Errorf("stored %v, want %v", got, want)
		}
	}
	wantIndexes(t, c, "_id_", "allowed_1_ts_-1", "resource_1_scope_1_ts_-1", "userId_1_ts_-1")
	if log.Len() > 0 {
		t.Error(log)
	}
}

func TestRepeatsRefusalsAndExistingIndexes(t *testing.T) {
	db := testenv.Mongo(t)
	c := db.Connect(t).Collection(trail)
	must(t, c.Database().CreateCollection(t.Context(), trail, options.CreateCollection().SetValidator(bson.M{"scope": "view"})))
	_, err := c.Indexes().CreateMany(t.Context(), []mongo.IndexModel{
		{Keys: bson.M{"requestId": 1}, Options: options.Index().SetUnique(true)},
		{Keys: bson.D{{Key: "userId", Value: 1}, {Key: "ts", Value: -1}}, Options: options.Index().SetName("mine")},
		{Keys: bson.D{{Key: "allowed", Value: 1}, {Key: "ts", Value: -1}}, Options: options.Index().SetSparse(true)},
	})
	must(t, err)
	batch := []audit.Event{event(0), event(1), event(0), event(3)}
	batch[1].Scope = "edit"
	for i := range batch {
		batch[i].ID = audit.ID{1, byte(i)}
	}
	sink, log := newSink(t, db.URI, db.Database)
	for range 2 {
		err := sink.Write(t.Context(), batch)
		if refusal, ok := errors.AsType[*audit.RefusedError](err); !ok || !slices.Equal(refusal.IDs, []audit.ID{{1, 1}, {1, 2}}) {
			t.Fatal(err)
		}
	}
	must(t, sink.Write(t.Context(), batch[:1]))
	wantCount(t, c, 2)
	<-sink.indexing.done
	wantIndexes(t, c, "_id_", "allowed_1_ts_-1", "mine", "requestId_1", "resource_1_scope_1_ts_-1")
	if log.Len() > 0 {
		t.Error(log)
	}
}

func TestInsertOnlyAccountAndRestart(t *testing.T) {
	server := testenv.PrivateMongo(t, testenv.WithAuth)
	uri := server.AddUser(t, "insert")

	wrong, err := url.Parse(uri)
	must(t, err)
	wrong.User = url.UserPassword(wrong.User.Username(), "hunter2")
	sink, _ := newSink(t, wrong.String(), server.Database)
	if err := sink.Write(t.Context(), []audit.Event{event(0)}); err == nil || !strings.Contains(err.Error(), "uthentication") || strings.Contains(err.Error(), "hunter2") {
		t.Errorf("with a wrong password: %v", err)
	}

	sink, log := newSink(t, uri, server.Database)
	must(t, sink.Write(t.Context(), []audit.Event{event(0)}))
	<-sink.indexing.done
	q := newQueue(sink)
	for i := range 6000 {
		if i == 3000 {
			server.Stop()
		}
		q.Add(event(i))
	}
	server.Restart(t)
	must(t, q.Close(t.Context()))
	wantCount(t, server.Connect(t).Collection(trail), 6001)
	if strings.Count(log.String(), "audit indexes not made") != 1 {
		t.Errorf("want one warning, got %q", log)
	}
}

func TestCloseGivesUpOnADeadServer(t *testing.T) {
	db := testenv.Mongo(t)
	for _, mode := range []testenv.Mode{testenv.Refuse, testenv.Hang, testenv.Garbage} {
		for _, connected := range []bool{false, true} {
			proxy := testenv.NewProxy(t, db.URI)
			sink, _ := newSink(t, proxy.URL, db.Database)
			if connected {
				must(t, sink.Write(t.Context(), []audit.Event{event(0)}))
			}
			proxy.Set(t, mode)
			q := newQueue(sink)
			q.Add(event(1))
			ctx, cancel := context.WithTimeout(t.Context(), 200*time.Millisecond)
			start := time.Now()
			err := q.Close(ctx)
			cancel()
			t.Log(time.Since(start), err)
			if err == nil || !strings.Contains(err.Error(), "1 audit event(s) lost") {
				t.Errorf("mode %d: %v", mode, err)
			}
		}
	}
}

// BenchmarkSustained alternates the queue with bare InsertMany calls of 1,000 structs, into
// collections with the same indexes, and reports the median ratio of their rates.
func BenchmarkSustained(b *testing.B) {
	const rounds, events, batchSize = 5, 20_000, 1000
	db := testenv.Mongo(b)
	bare := db.Connect(b).Collection("bare")
	must(b, makeIndexes(b.Context(), bare.Indexes()))
	must(b, makeIndexes(b.Context(), bare.Database().Collection(trail).Indexes()))
	var ratios, rates []float64
	for b.Loop() {
		for range rounds {
			start := time.Now()
			for i := 0; i < events; i += batchSize {
				docs := make([]bareDocument, batchSize)
				for j := range docs {
					e := event(i + j)
					docs[j] = bareDocument{e.UserID, e.UserEmail, e.Resource, e.Scope, e.Allowed, e.Reason, e.Source, e.Service, e.Route, e.RequestID, e.PDP, e.Time}
				}
				_, err := bare.InsertMany(b.Context(), docs, options.InsertMany().SetOrdered(false))
				must(b, err)
			}
			floor := time.Since(start)

			start = time.Now()
			sink, _ := newSink(b, db.URI, db.Database)
			q := newQueue(sink)
			for i := range events {
				q.Add(event(i))
			}
			must(b, q.Close(b.Context()))
			took := time.Since(start)
			if s := q.Stats(); s.Written != events {
				b.Fatalf("%+v", s)
			}
			ratios, rates = append(ratios, floor.Seconds()/took.Seconds()), append(rates, events/took.Seconds())
		}
	}
	slices.Sort(ratios)
	slices.Sort(rates)
	b.ReportMetric(ratios[len(ratios)/2], "of-InsertMany")
	b.ReportMetric(rates[len(rates)/2], "events/s")
}

type bareDocument struct {
	UserID    string    `bson:"userId"`
	UserEmail string    `bson:"userEmail"`
	Resource  string    `bson:"resource"`
	Scope     string    `bson:"scope"`
	Allowed   bool      `bson:"allowed"`
	Reason    string    `bson:"reason"`
	Source    string    `bson:"source"`
	Service   string    `bson:"service"`
	Route     string    `bson:"route"`
	RequestID string    `bson:"requestId"`
	PDP       string    `bson:"pdp"`
	Time      time.Time `bson:"ts"`
}

func TestAValidatorOfVersion1KeepsNoDecisionOut(t *testing.T) {
	db := testenv.Mongo(t)
	c := db.Connect(t).Collection(trail)
	known := bson.M{}
	for name := range strings.FieldsSeq("_id userId userEmail resource scope allowed reason source service route requestId pdp ts") {
		known[name] = bson.M{}
	}
	validator := bson.M{"scope": "view", "$jsonSchema": bson.M{"additionalProperties": false, "properties": known}}
	must(t, c.Database().CreateCollection(t.Context(), trail, options.CreateCollection().SetValidator(validator)))
	batch := []audit.Event{event(0), event(1), event(2), event(3)}
	for i := range batch {
		batch[i].ID = audit.ID{1, byte(i)}
	}
	batch[1].Scope, batch[2].ClientID, batch[3].Scope, batch[3].Tenant = "edit", "agent", "edit", "acme"
	sink, log := newSink(t, db.URI, db.Database)
	for range 2 {
		err := sink.Write(t.Context(), batch)
		if refusal, ok := errors.AsType[*audit.RefusedError](err); !ok || !slices.Equal(refusal.IDs, []audit.ID{{1, 1}, {1, 3}}) {
			t.Fatal(err)
		}
	}
	batch[2].ID = audit.ID{2}
	must(t, sink.Write(t.Context(), batch[2:3]))
	wantCount(t, c, 3)
	if <-sink.indexing.done; strings.Count(log.String(), "without their extended fields") != 1 {
		t.Errorf("want one warning:\n%s", log)
	}
}
