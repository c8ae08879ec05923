package umaauthz

import (
	"errors"
	"fmt"
)

// ErrInvalidToken is in the error of Permissions, Filter or Identify where a check would give ReasonInvalidToken.
var ErrInvalidToken = errors.New("invalid token")

// asError words a denial for a call that returns an error.
func (d *Decision) asError(token string) error {
	detail := safeDetail(d.Detail, token)
	switch {
	case d.Reason == ReasonInvalidToken:
		return fmt.Errorf("%w: %s", ErrInvalidToken, detail)
	case d.Outage:
		return redacted{detail, ErrOutage}
	}
	return errors.New(detail)
}

// A redacted error answers errors.Is as its cause does, but does not hand out the cause's text.
type redacted struct {
	text  string
	cause error
}

func (r redacted) Error() string        { return r.text }
func (r redacted) Is(target error) bool { return errors.Is(r.cause, target) }
