package mcp

import (
	"errors"
	"io"
	"net/http"
	"time"

	"github.com/umaauthz/rbac/internal/base/textfile"
)

const (
	maxBodyBytes = 16 << 20
	// smallBody is how much is read without a valid token, to name the call in the audit trail.
	smallBody = 64 << 10
	// maxHeldBytes is shared by all requests under way, for their bytes past smallBody.
	maxHeldBytes = 128 << 20
)

// readBody takes memory as the bytes arrive, so that a client cannot hold more than it has sent.
func (x *exchange) readBody() *refusal {
	if x.ClientTimeout > 0 {
		_ = http.NewResponseController(x.w).SetReadDeadline(time.Now().Add(x.ClientTimeout))
	}
	tooLarge := func() *refusal {
		return &refusal{http.StatusRequestEntityTooLarge, codeInvalidRequest, "the body is larger than " + textfile.Size(maxBodyBytes)}
	}
	if x.r.ContentLength > maxBodyBytes {
		return tooLarge()
	}
	x.body = make([]byte, 0, min(max(x.r.ContentLength+1, 512), smallBody))
	for {
		n, err := x.r.Body.Read(x.body[len(x.body):cap(x.body)])
		switch x.body = x.body[:len(x.body)+n]; {
		case len(x.body) > maxBodyBytes:
			return tooLarge()
		case errors.Is(err, io.EOF):
			x.unread = http.NoBody
			return nil
		case err != nil:
			return malformed(codeParseError, "the body ends too soon, or comes too slowly")
		case len(x.body) == cap(x.body) && !x.growBody():
			return withStatus(http.StatusServiceUnavailable, "too many large requests are under way; try again")
		}
	}
}

func (x *exchange) growBody() (ok bool) {
	size := min(2*len(x.body), maxBodyBytes+1)
	if stated := int(x.r.ContentLength); stated >= len(x.body) {
		size = min(size, stated+1)
	}
	if more := int64(size-smallBody) - x.held.Load(); more > 0 {
		if !x.caller.Known || !x.bodies.TryAcquire(more) {
			return false
		}
		x.held.Add(more)
	}
	x.body = append(make([]byte, 0, size), x.body...)
	return true
}

// releaseBody may be called more than once, and from any goroutine.
func (x *exchange) releaseBody() {
	if held := x.held.Swap(0); held > 0 {
		x.bodies.Release(held)
	}
}

// A passedBody gives up its memory once the server has read it, since the reply can take hours.
type passedBody struct {
	rest    []byte
	release func()
}

func (b *passedBody) Read(p []byte) (int, error) {
	n := copy(p, b.rest)
	if b.rest = b.rest[n:]; len(b.rest) > 0 {
		return n, nil
	}
	b.rest = nil
	b.release()
	return n, io.EOF
}
