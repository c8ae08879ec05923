package mongoaudit

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"go.mongodb.org/mongo-driver/v2/mongo"

	"github.com/umaauthz/rbac/umaauthz/audit"
)

// MongoDB's error codes.
const (
	codeBadValue              = 2
	codeTypeMismatch          = 14
	codeShardKeyNotFound      = 61
	codeIndexOptionsConflict  = 85
	codeIndexKeySpecsConflict = 86
	codeValidationFailure     = 121
	codeObjectTooLarge        = 10334
	codeDuplicateKey          = 11000
	codeBadGeoKey             = 16755
	codeKeyTooLong            = 17280
)

// sortOut reads the result of an unordered insert. It returns no error if every event is
// stored; the refused events and the first one's cause if all others are; and an error alone
// if the batch should be sent again.
func sortOut(batch []audit.Event, err error) ([]audit.ID, error) {
	bulk, ok := errors.AsType[mongo.BulkWriteException](err)
	if !ok {
		return nil, err
	}
	if bulk.WriteConcernError != nil {
		return nil, bulk.WriteConcernError
	}
	var refused []audit.ID
	var cause error
	for _, failure := range bulk.WriteErrors {
		if alreadyStored(failure.WriteError) {
			continue
		}
		why := fmt.Errorf("MongoDB error %d: %s", failure.Code, failure.Message)
		if !isFinal(failure.Code) || failure.Index < 0 || failure.Index >= len(batch) {
			return nil, why
		}
		if refused = append(refused, batch[failure.Index].ID); cause == nil {
			cause = why
		}
	}
	return refused, cause
}

// brief shortens the driver's description of the whole cluster to the reason why a server did not
// answer. The driver's stable API offers that reason only as text. If the wording changes, the
// error stays as long as it was.
func brief(err error) error {
	_, cluster, _ := strings.Cut(err.Error(), ", current topology: ")
	if _, rest, found := strings.Cut(cluster, ", Last error: "); found {
		reason, _, _ := strings.Cut(rest, " }, ")
		return &hiddenError{text: reason, cause: err}
	}
	if errors.Is(err, context.Canceled) {
		return &hiddenError{text: "no answer in time", cause: err}
	}
	return err
}

// alreadyStored tells a repeated _id from a clash in a unique index of the operator's.
func alreadyStored(failure mongo.WriteError) bool {
	if failure.Code != codeDuplicateKey {
		return false
	}
	if pattern, ok := failure.Raw.Lookup("keyPattern").DocumentOK(); ok {
		return pattern.Lookup("_id").Type != 0
	}
	// Servers that only imitate MongoDB may send no key pattern. The key's value follows the
	// index's name in the message, and is a user's text.
	head, _, _ := strings.Cut(failure.Message, "dup key")
	return strings.Contains(head, "_id_") || !strings.Contains(head, "index")
}

// isFinal lists the faults that lie in the document. A failover, a full disk or a lost shard
// is reported for each document too, so an unknown code keeps the event for another try.
func isFinal(code int) bool {
	switch code {
	case codeBadValue, codeTypeMismatch, codeShardKeyNotFound, codeValidationFailure,
		codeObjectTooLarge, codeDuplicateKey, codeBadGeoKey, codeKeyTooLong:
		return true
	}
	return false
}
