package mongoaudit

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"iter"
	"slices"
	"strings"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo"
	"go.mongodb.org/mongo-driver/v2/mongo/options"
)

// ErrUnavailable is wrapped in the error of a read that MongoDB did not answer. The error of a read
// that MongoDB refused does not wrap it.
var ErrUnavailable = errors.New("MongoDB did not answer")

// reader is a connection for one search.
type reader struct {
	collection *mongo.Collection
	secrets    secrets
}

func openReader(ctx context.Context, config Config) (*reader, error) {
	checked, err := New(config)
	if err != nil {
		return nil, err
	}
	config = checked.config
	r := &reader{secrets: checked.secrets}
	opts, err := resolve(ctx, config.URI)
	if err != nil {
		return nil, r.failure(err)
	}
	if opts.ConnectTimeout == nil {
		// This bounds heartbeats too, so a server that hangs in mid-search ends the search.
		opts.SetConnectTimeout(selectionTimeout)
	}
	client, err := mongo.Connect(opts)
	if err != nil {
		return nil, r.secrets.hide(err)
	}
	r.collection = client.Database(config.Database).Collection(config.Collection)
	if err := r.checkExists(ctx); err != nil {
		r.close(ctx)
		return nil, err
	}
	return r, nil
}

// checkExists fails if the collection does not exist, so that a misspelt name does not look like an
// empty trail.
func (r *reader) checkExists(ctx context.Context) error {
	const mostNamed = 10
	db := r.collection.Database()
	names, err := db.ListCollectionNames(ctx, bson.M{}, options.ListCollections().SetAuthorizedCollections(true))
	switch slices.Sort(names); {
	case err != nil:
		return r.failure(err)
	case len(names) == 0:
		return fmt.Errorf("MongoDB has no database %q that this account may read; check MONGODB_DB, because a database in the URI is used only for logging in", db.Name())
	case !slices.Contains(names, r.collection.Name()):
		return fmt.Errorf("the database %q has no collection %q that this account may read; check AUDIT_COLLECTION (its collections include %q)",
			db.Name(), r.collection.Name(), names[:min(len(names), mostNamed)])
	}
	return nil
}

func (r *reader) find(ctx context.Context, filter bson.M, opts *options.FindOptionsBuilder) iter.Seq2[bson.Raw, error] {
	// The server's first batch has 101 documents, which is enough for a short search. Without this
	// limit, each later batch would be 16 MiB.
	const laterBatches = 2000
	return func(yield func(bson.Raw, error) bool) {
		cursor, err := r.collection.Find(ctx, filter, opts)
		if err != nil {
			yield(nil, r.failure(err))
			return
		}
		defer briefly(ctx, cursor.Close)
		cursor.SetBatchSize(laterBatches)
		for cursor.Next(ctx) {
			if !yield(cursor.Current, nil) {
				return
			}
		}
		if err := cursor.Err(); err != nil {
			yield(nil, r.failure(err))
		}
	}
}

// failure adds advice to an error. An error with a code is the server's own refusal, and any other
// means that the server did not answer.
func (r *reader) failure(err error) error {
	const codeUnauthorized, codeAuthenticationFailed, codeCursorNotFound = 13, 18, 43
	code := cmp.Or(mongo.ErrorCodes(err)...)
	// Hosted servers refuse a login with codes of their own, which the driver calls an "auth error".
	badLogin := code == codeAuthenticationFailed || strings.Contains(err.Error(), "auth error")
	switch err = r.secrets.hide(err); {
	case code == 0:
		return fmt.Errorf("%w; check that it runs, and the URI's host and port: %w", ErrUnavailable, err)
	case badLogin, code == codeUnauthorized:
		return fmt.Errorf("MongoDB refused the account; check the URI's user, password and authSource, and grant the find action: %w", err)
	case code == codeCursorNotFound:
		return fmt.Errorf("MongoDB ended a search that stood idle; send long results to a file, not a pager: %w", err)
	}
	return fmt.Errorf("MongoDB refused the search: %w", err)
}

func (r *reader) close(ctx context.Context) {
	briefly(ctx, r.collection.Database().Client().Disconnect)
}

// briefly calls release with a short time limit of its own. So the server frees what a search held
// even after Ctrl-C, and a dead server does not delay the exit.
func briefly(ctx context.Context, release func(context.Context) error) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), goodbyeWait)
	defer cancel()
	_ = release(ctx)
}
