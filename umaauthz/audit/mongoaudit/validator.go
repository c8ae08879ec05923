package mongoaudit

import (
	"context"
	"errors"
	"slices"

	"go.mongodb.org/mongo-driver/v2/mongo"

	"github.com/umaauthz/rbac/umaauthz/audit"
)

// insertFitting is insert for a collection whose validator may know only version 1 of the event. It
// sends the extended events that were rejected once more without their further fields, because a
// decision with less detail is better than none. Its error is as that of one insert of the batch.
func (s *Sink) insertFitting(ctx context.Context, collection *mongo.Collection, batch []audit.Event) error {
	err := s.insert(ctx, collection, batch)
	bulk, _ := errors.AsType[mongo.BulkWriteException](err)
	var plain []audit.Event
	var places []int // of those in the batch
	var others []mongo.BulkWriteError
	for _, failure := range bulk.WriteErrors {
		if i := failure.Index; failure.Code == codeValidationFailure && i >= 0 && i < len(batch) && batch[i].Version() > 1 {
			e := batch[i]
			e.ClientID, e.Tenant, e.ObjectTenant, e.TraceID = "", "", "", ""
			plain, places = append(plain, e), append(places, i)
		} else {
			others = append(others, failure)
		}
	}
	if plain == nil || bulk.WriteConcernError != nil {
		return err
	}
	err = s.insert(ctx, collection, plain)
	again, replied := errors.AsType[mongo.BulkWriteException](err)
	if err != nil && !replied {
		return err
	}
	if len(again.WriteErrors) < len(plain) && !s.warnedOfValidator.Swap(true) {
		s.config.Logger.Warn("audit events stored without their extended fields: the collection's validator rejects them; " +
			"let it take version, clientId, tenant, objectTenant and traceId")
	}
	for i := range again.WriteErrors {
		if index := &again.WriteErrors[i].Index; *index >= 0 && *index < len(places) {
			*index = places[*index]
		} else {
			*index = -1
		}
	}
	if again.WriteErrors = slices.Concat(others, again.WriteErrors); again.WriteErrors == nil && again.WriteConcernError == nil {
		return nil
	}
	return again
}
