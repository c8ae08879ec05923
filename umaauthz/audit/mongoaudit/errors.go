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

// sortOut interprets the result of an unordered insert. If every event is stored, it returns nothing.
// If some were refused for good and the rest are stored, it returns their IDs and the reason for the
// first. If the batch should be sent again, it returns only an error.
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

// alreadyStored reports whether a write failed only because its _id is stored already. A clash in a
// unique index that the operator added has the same code, but does not count.
func alreadyStored(failure mongo.WriteError) bool {
	if failure.Code != codeDuplicateKey {
		return false
	}
	if pattern, ok := failure.Raw.Lookup("keyPattern").DocumentOK(); ok {
		return pattern.Lookup("_id").Type != 0
	}
	// Servers that only imitate MongoDB may send no key pattern, so look for the index's name in the
	// message. Ignore what follows "dup key", because a user chose that text.
	head, _, _ := strings.Cut(failure.Message, "dup key")
	return strings.Contains(head, "_id_") || !strings.Contains(head, "index")
}

// isFinal reports whether the code means that the document itself is at fault. MongoDB also reports a
// failover, a full disk or a lost shard as an error of each document, so an event with any other code
// is tried again.
func isFinal(code int) bool {
	switch code {
	case codeBadValue, codeTypeMismatch, codeShardKeyNotFound, codeValidationFailure,
		codeObjectTooLarge, codeDuplicateKey, codeBadGeoKey, codeKeyTooLong:
		return true
	}
	return false
}
