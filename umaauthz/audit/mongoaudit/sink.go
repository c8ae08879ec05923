// Package mongoaudit stores audit events in MongoDB, and reads them back.
//
// An Authorizer makes a [Sink] by itself when MONGODB_URI is set. Use [New] to make one for an
// [audit.Queue] of your own, and [Search] to read the trail:
//
//	config := mongoaudit.Config{URI: "mongodb://localhost:27017"}
//	for event, err := range mongoaudit.Search(ctx, config, audit.Query{User: "alice@example.com"}, 20) {
//		if err != nil {
//			return err
//		}
//		fmt.Println(event.Time, event.Resource, event.Scope, event.Allowed)
//	}
package mongoaudit

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"go.mongodb.org/mongo-driver/v2/mongo"
	"go.mongodb.org/mongo-driver/v2/mongo/options"

	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/umaauthz/audit"
)

const (
	selectionTimeout = 5 * time.Second        // to find a server, unless the URI says otherwise
	writeTimeout     = 15 * time.Second       // for one try at one batch
	maxConnecting    = 16                     // handshakes at a time, so that a queue's writes to a distant server all start at once
	cancelGrace      = 2 * time.Second        // how long an insert goes on after its Write was cancelled
	maxIdle          = 10 * time.Second       // after which the connections that a burst opened are given back
	indexWait        = time.Second            // how long Close waits for the indexes
	goodbyeWait      = 250 * time.Millisecond // how long Close waits for the server to end our sessions
)

// Config says where the events go.
type Config struct {
	URI        string       // mongodb://... or mongodb+srv://...; a database in it serves only for logging in
	Database   string       // the default is "caipe"
	Collection string       // the default is "authz_decisions"
	Logger     *slog.Logger // the default is slog.Default()
}

// Sink is an [audit.Sink] for one collection. It is safe for concurrent use, and none of its
// errors shows a password.
type Sink struct {
	config  Config
	secrets secrets

	working           atomic.Bool // the latest insert got a reply
	warnedOfValidator atomic.Bool

	mu         sync.Mutex
	collection *mongo.Collection // nil until the first Write
	indexing   *indexing         // the latest try at the indexes; nil before the first
	closed     bool
}

// New checks the configuration and returns a Sink. It does not use the network; the first Write
// connects.
func New(config Config) (*Sink, error) {
	config.URI = strings.TrimSpace(config.URI)
	config.Database = cmp.Or(config.Database, settings.DefaultMongoDB)
	config.Collection = cmp.Or(config.Collection, "authz_decisions")
	config.Logger = cmp.Or(config.Logger, slog.Default())
	if err := errors.Join(checkURI(config.URI), checkNames(config.Database, config.Collection)); err != nil {
		return nil, err
	}
	return &Sink{config: config, secrets: secretsOf(config.URI)}, nil
}

// Write inserts a batch. An event whose ID is already stored counts as written, so a batch
// may be sent again. Events must have their IDs, as those from an [audit.Queue] do.
func (s *Sink) Write(ctx context.Context, batch []audit.Event) error {
	if len(batch) == 0 {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, writeTimeout)
	defer cancel()
	collection, err := s.connect(ctx)
	if err != nil {
		return s.secrets.hide(fmt.Errorf("connect to MongoDB: %w", err))
	}
	err = s.insertFitting(ctx, collection, batch)
	refused, err := sortOut(batch, err)
	if err != nil && len(refused) == 0 {
		return s.secrets.hide(fmt.Errorf("write to MongoDB: %w", brief(err)))
	}
	s.startIndexes(ctx)
	if len(refused) > 0 {
		return &audit.RefusedError{IDs: refused, Err: s.secrets.hide(err)}
	}
	return nil
}

// insert returns when ctx ends, but on a working server it lets the insert itself go on for a moment.
// The driver closes the connection of a cancelled insert. On a distant server the next write would then
// be late for its handshake, and be cancelled in turn, without end.
func (s *Sink) insert(ctx context.Context, collection *mongo.Collection, batch []audit.Event) error {
	documents := encode(batch)
	send := func(ctx context.Context) error {
		_, err := collection.InsertMany(ctx, documents, options.InsertMany().SetOrdered(false))
		_, replied := errors.AsType[mongo.BulkWriteException](err)
		s.working.Store(err == nil || replied)
		return err
	}
	if !s.working.Load() {
		return send(ctx)
	}
	lasting, cancel := context.WithCancel(context.WithoutCancel(ctx))
	done := make(chan error, 1)
	go func() {
		defer cancel()
		done <- send(lasting)
	}()
	select {
	case err := <-done:
		return err
	case <-ctx.Done():
		time.AfterFunc(cancelGrace, cancel) // Close ends it sooner, by disconnecting.
		return ctx.Err()
	}
}

// WritesConcurrently tells an [audit.Queue] that it may make several calls of Write at a time, so that
// slow replies do not limit the rate. It is true only of s itself: a sink that embeds s still gets
// one call at a time.
func (s *Sink) WritesConcurrently(sink audit.Sink) bool { return sink == s }

func (s *Sink) connect(ctx context.Context) (*mongo.Collection, error) {
	s.mu.Lock()
	collection := s.collection
	s.mu.Unlock()
	if collection != nil {
		return collection, nil
	}
	opts, err := resolve(ctx, s.config.URI)
	if err != nil {
		return nil, err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		return nil, mongo.ErrClientDisconnected
	}
	if s.collection == nil {
		client, err := mongo.Connect(opts) // dials in the background
		if err != nil {
			return nil, err
		}
		s.collection = client.Database(s.config.Database).Collection(s.config.Collection)
	}
	return s.collection, nil
}

// resolve parses the URI. For mongodb+srv the driver makes a DNS look-up that takes no context, so it
// runs on a goroutine that can be abandoned.
func resolve(ctx context.Context, uri string) (*options.ClientOptions, error) {
	resolved := make(chan *options.ClientOptions, 1)
	go func() {
		resolved <- options.Client().SetServerSelectionTimeout(selectionTimeout).SetMaxConnecting(maxConnecting).
			SetMaxConnIdleTime(maxIdle).ApplyURI(uri)
	}()
	select {
	case opts := <-resolved:
		err := opts.Validate()
		if err != nil && strings.HasPrefix(uri, srvScheme) {
			// New has checked the URI's syntax, so the DNS look-up failed, even if the driver blames the
			// URI.
			err = fmt.Errorf("check the URI's host name and its SRV and TXT records in DNS: %w", err)
		}
		return opts, err
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

// Close waits briefly for indexes that are being built, and then disconnects. If ctx has ended, it
// does not wait. A queue closes its own sinks, so call Close only on a sink that is not in a queue.
func (s *Sink) Close(ctx context.Context) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	wasClosed := s.closed
	s.closed = true
	if wasClosed || s.collection == nil {
		return nil
	}
	s.finishIndexes(ctx)
	ctx, cancel := context.WithTimeout(ctx, goodbyeWait)
	defer cancel()
	if err := s.collection.Database().Client().Disconnect(ctx); err != nil {
		return s.secrets.hide(fmt.Errorf("disconnect from MongoDB: %w", err))
	}
	return nil
}
