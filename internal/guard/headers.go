package guard

import (
	"context"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"math/rand/v2"
	"strings"

	"github.com/umaauthz/rbac/internal/base/safetext"
)

// These headers are in canonical form.
const (
	RequestIDHeader   = "X-Request-Id"
	TraceparentHeader = "Traceparent"
)

const maxRequestIDBytes = 128

var errTwoAuthorizations = errors.New("the request has more than one Authorization header")

// Bearer returns the token from the values of an Authorization header, or "" if there is none. More
// than one value is an error, because the service might read a different one than the guard. That
// includes two values that a proxy joined with a comma.
func Bearer(values []string) (string, error) {
	if len(values) == 0 {
		return "", nil
	}
	token, isBearer := cutBearer(values[0])
	_, joined, hasComma := strings.Cut(values[0], ",")
	if _, secondIsBearer := cutBearer(joined); len(values) > 1 || isBearer && hasComma || secondIsBearer {
		return "", errTwoAuthorizations
	}
	return token, nil
}

func cutBearer(value string) (token string, ok bool) {
	scheme, token, _ := strings.Cut(strings.Trim(value, " \t"), " ")
	if !strings.EqualFold(scheme, "Bearer") {
		return "", false
	}
	return strings.TrimLeft(token, " "), true
}

// requestID returns the id of an outer guard, or else the client's if that is short and visible ASCII,
// or else a new one.
func requestID(ctx context.Context, sent string) string {
	if outer := From(ctx); outer != nil {
		return outer.RequestID
	}
	if sent != "" && len(sent) <= maxRequestIDBytes && safetext.IsVisibleASCII(sent) {
		return sent
	}
	var id [16]byte
	var text [2 * len(id)]byte
	binary.BigEndian.PutUint64(id[:8], rand.Uint64()) //nolint:gosec // An id is no secret.
	binary.BigEndian.PutUint64(id[8:], rand.Uint64()) //nolint:gosec // Nor is its other half.
	hex.Encode(text[:], id[:])
	return string(text[:])
}
