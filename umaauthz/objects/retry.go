package objects

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/umaauthz/rbac/internal/keycloak/protection"
)

const (
	attempts = 5
	// pause grows with each attempt, and is random so that two callers do not clash again.
	pause = 20 * time.Millisecond
)

// retry repeats a step while it clashes with another request in Keycloak's database.
func retry(step func() error) error {
	for attempt := 1; ; attempt++ {
		switch err := step(); {
		case !errors.Is(err, protection.ErrExists) && !errors.Is(err, protection.ErrFailed):
			return err
		case attempt < attempts:
			time.Sleep(rand.N(time.Duration(attempt) * pause)) //nolint:gosec // Jitter needs no secrecy.
		case errors.Is(err, protection.ErrExists):
			return fmt.Errorf("%w: other requests kept changing the object; try again", ErrConflict)
		default:
			return err
		}
	}
}
