package mongoaudit

import (
	"context"
	"errors"
	"slices"
	"strings"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo"
	"go.mongodb.org/mongo-driver/v2/mongo/options"
	"go.mongodb.org/mongo-driver/v2/mongo/writeconcern"
)

// Health is what [Sink.Probe] found. None of its errors shows a password.
type Health struct {
	Namespace string // DATABASE.COLLECTION
	// ConnectErr says why the server could not be reached or refused the login. If it is set, the
	// fields below are not.
	ConnectErr error
	// InsertErr says why events cannot be stored.
	InsertErr error
	// ListErr says why the indexes could not be listed, for example because the account may only
	// insert. If it is set, the fields below are not.
	ListErr        error
	Exists         bool     // false until the first write
	MissingIndexes []string // each as its fields, such as "userId, ts"
}

// Probe checks that the server can be reached, that the account may insert, and that the indexes
// exist. It stores and creates nothing.
func (s *Sink) Probe(ctx context.Context) Health {
	health := Health{Namespace: s.config.Database + "." + s.config.Collection}
	collection, err := s.connect(ctx)
	if err == nil {
		err = collection.Database().RunCommand(ctx, bson.D{{Key: "ping", Value: 1}}).Err()
	}
	if err != nil {
		health.ConnectErr = s.secrets.hide(err)
		return health
	}
	if err := probeInsert(ctx, collection); err != nil {
		health.InsertErr = s.secrets.hide(err)
	}
	const codeNotSupportedOnView = 166
	indexes, err := collection.Indexes().ListSpecifications(ctx)
	if answer, ok := errors.AsType[mongo.ServerError](err); ok && answer.HasErrorCode(codeNotSupportedOnView) {
		health.InsertErr = errors.New("it is a view, not a collection")
	}
	if err != nil {
		health.ListErr = s.secrets.hide(err)
		return health
	}
	health.Exists, health.MissingIndexes = len(indexes) > 0, missingIndexes(indexes)
	return health
}

// probeInsert sends a document that no server stores: an _id cannot be an array. The server looks
// at the account's rights first, so a complaint about the document means that it may insert.
func probeInsert(ctx context.Context, collection *mongo.Collection) error {
	const codeInvalidIDField = 53
	acknowledged := collection.Clone(options.Collection().SetWriteConcern(writeconcern.W1()))
	_, err := acknowledged.InsertOne(ctx, bson.D{{Key: "_id", Value: bson.A{}}})
	if answer, ok := errors.AsType[mongo.ServerError](err); ok && (answer.HasErrorCode(codeInvalidIDField) || answer.HasErrorCode(codeBadValue)) {
		return nil
	}
	return err
}

// missingIndexes lists the indexes that the collection lacks. Any index that starts with the same
// fields counts, whatever its name or direction.
func missingIndexes(present []mongo.IndexSpecification) []string {
	return slices.DeleteFunc([]string{"userId, ts", "resource, scope, ts", "allowed, ts"}, func(wanted string) bool {
		return slices.ContainsFunc(present, func(index mongo.IndexSpecification) bool {
			keys, _ := index.KeysDocument.Elements() // The driver has read the document already.
			fields := ""
			for _, key := range keys {
				fields += key.Key() + ", "
			}
			return strings.HasPrefix(fields, wanted+", ")
		})
	})
}
