package mongoaudit

import (
	"context"
	"errors"
	"time"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo"
)

const indexRetryEvery = time.Minute

// indexing is one attempt to create the indexes.
type indexing struct {
	started time.Time
	stop    context.CancelFunc
	done    chan struct{}
	settled bool // the server answered, with yes or no; read it after done
}

// due reports whether this attempt failed for lack of a connection, and it is time to try again.
func (i *indexing) due() bool {
	select {
	case <-i.done:
		return !i.settled && time.Since(i.started) > indexRetryEvery
	default:
		return false
	}
}

// startIndexes creates the indexes in the background. It is called after a write has reached the
// server, so it reuses that connection and delays no event.
func (s *Sink) startIndexes(ctx context.Context) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed || s.indexing != nil && !s.indexing.due() {
		return
	}
	// The context has no deadline, because the driver would pass it on and the server would abandon a
	// long build.
	ctx, stop := context.WithCancel(context.WithoutCancel(ctx))
	try := &indexing{started: time.Now(), stop: stop, done: make(chan struct{})}
	s.indexing = try
	view := s.collection.Indexes()
	go func() {
		defer close(try.done)
		defer stop()
		err := makeIndexes(ctx, view)
		try.settled = err == nil || isAnswer(err)
		if err != nil && ctx.Err() == nil {
			s.config.Logger.Warn("audit indexes not made: events are still stored, but searches may be slow; "+
				"grant createIndex or have an administrator make them", "error", s.secrets.hide(err).Error())
		}
	}()
}

// finishIndexes waits briefly for the indexes, so that a short-lived program creates them too. The
// caller holds s.mu.
func (s *Sink) finishIndexes(ctx context.Context) {
	if s.indexing == nil {
		return
	}
	select {
	case <-s.indexing.done:
	case <-ctx.Done():
	case <-time.After(indexWait):
	}
	s.indexing.stop()
	<-s.indexing.done
}

func makeIndexes(ctx context.Context, view mongo.IndexView) error {
	newestFirst := bson.E{Key: "ts", Value: -1}
	indexes := []mongo.IndexModel{
		{Keys: bson.D{{Key: "userId", Value: 1}, newestFirst}},
		{Keys: bson.D{{Key: "resource", Value: 1}, {Key: "scope", Value: 1}, newestFirst}},
		{Keys: bson.D{{Key: "allowed", Value: 1}, newestFirst}},
	}
	if _, err := view.CreateMany(ctx, indexes); !isIndexConflict(err) {
		return err
	}
	// If one index already exists under another name or with other options, the whole command fails. So
	// create them one by one.
	for _, index := range indexes {
		if _, err := view.CreateOne(ctx, index); err != nil && !isIndexConflict(err) {
			return err
		}
	}
	return nil
}

func isIndexConflict(err error) bool {
	answer, ok := errors.AsType[mongo.ServerError](err)
	return ok && (answer.HasErrorCode(codeIndexOptionsConflict) || answer.HasErrorCode(codeIndexKeySpecsConflict))
}

// isAnswer reports whether err came from the server. A failure to reach the server has no code.
func isAnswer(err error) bool {
	answer, ok := errors.AsType[mongo.CommandError](err)
	return ok && answer.Code != 0
}
