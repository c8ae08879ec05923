package trust

import (
	"context"
	"fmt"
	"strconv"
	"strings"
	"testing"
	"time"
)

// Claims that a withdrawn key verified are good for as long as the version stands.
func TestTheVersionChangesInOneStepWithTheKeys(t *testing.T) {
	_, set := testKey()
	jwks, fetches := []byte(set+strings.Repeat(" ", 64<<10)), 0
	k, err := NewKeyring(Options{Timeout: time.Minute, Fetch: func(context.Context) (string, []byte, error) {
		fetches++
		return fmt.Sprint((fetches + 1) / 2), jwks, nil // Every second fetch brings a change.
	}})
	if err != nil {
		t.Fatal(err)
	}
	done := make(chan struct{})
	go func() {
		defer close(done)
		for range 200 {
			k.refresh(t.Context())
		}
	}()
	for {
		if changes, _ := strconv.ParseUint(k.PublishedIssuer(), 10, 64); k.Version() < changes {
			<-done
			t.Fatalf("change %d was in use under an older version", changes)
		}
		select {
		case <-done:
			if k.Version() != 100 {
				t.Errorf("100 changes gave version %d", k.Version())
			}
			return
		default:
		}
	}
}
