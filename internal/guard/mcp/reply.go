package mcp

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/umaauthz/rbac/internal/base/textfile"
	"github.com/umaauthz/rbac/internal/guard/mcp/wire"
)

const maxMessageBytes = 64 << 20

// A reply is the http.ResponseWriter that the server gets. It passes a stream on event by event, and
// holds anything else back until it is whole. It cannot be unwrapped or hijacked.
type reply struct {
	*exchange
	// ctx ends with the reply. Its cause is a *refusal if we cut the reply short.
	ctx      context.Context
	cancel   context.CancelCauseFunc
	watching sync.WaitGroup

	mu       sync.Mutex // Servers write from several goroutines.
	status   int
	whole    [][]byte // in the pieces that were written, since growing one buffer would copy it many times
	size     int
	events   *wire.EventReader // nil unless it is a stream
	answered bool              // the stream has carried a response
}

func (r *reply) Header() http.Header { return r.w.Header() }

func (r *reply) WriteHeader(status int) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.begin(status)
}

func (r *reply) begin(status int) {
	if r.status != 0 || status < http.StatusOK || r.ctx.Err() != nil {
		return
	}
	r.status = status
	r.sealSession()
	header := r.w.Header()
	mediaType, _, _ := strings.Cut(header.Get("Content-Type"), ";")
	switch {
	case isEncoded(header):
		r.cancel(r.unreadable(errors.New("it is compressed")))
	case strings.EqualFold(strings.TrimSpace(mediaType), "text/event-stream"):
		r.events = &wire.EventReader{MaxBytes: maxMessageBytes}
		header.Del("Content-Length")
		header.Set("Content-Type", "text/event-stream")
		header.Set("X-Accel-Buffering", "no")
		r.w.WriteHeader(status)
		if !r.listens() {
			r.watchToken()
		}
	}
}

func (r *reply) Write(p []byte) (int, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	var err error
	switch r.begin(http.StatusOK); {
	case r.ctx.Err() != nil:
		return 0, context.Cause(r.ctx)
	case r.events != nil:
		err = r.events.Write(p, r.passEvent)
	case r.size+len(p) > maxMessageBytes:
		err = wire.ErrTooLarge
	default:
		r.whole, r.size = append(r.whole, bytes.Clone(p)), r.size+len(p)
	}
	if errors.Is(err, wire.ErrTooLarge) {
		err = r.unreadable(errors.New("a message is larger than " + textfile.Size(maxMessageBytes)))
	}
	if err != nil {
		r.cancel(err)
		return 0, err
	}
	return len(p), nil
}

// Flush matters only for the header of a stream, since each event is flushed anyway.
func (r *reply) Flush() {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.begin(http.StatusOK); r.events != nil && r.ctx.Err() == nil {
		_ = r.send(nil)
	}
}

// SetWriteDeadline lets a server free its streams of an http.Server's WriteTimeout.
func (r *reply) SetWriteDeadline(deadline time.Time) error {
	return http.NewResponseController(r.w).SetWriteDeadline(deadline)
}

// send writes a part of a stream, and flushes it.
func (r *reply) send(data []byte) error {
	if r.ClientTimeout > 0 {
		_ = r.SetWriteDeadline(time.Now().Add(r.ClientTimeout))
		defer func() { _ = r.SetWriteDeadline(time.Time{}) }()
	}
	if _, err := r.w.Write(data); err != nil {
		return err
	}
	if err := http.NewResponseController(r.w).Flush(); !errors.Is(err, http.ErrNotSupported) {
		return err
	}
	return nil
}

func (r *reply) passEvent(event *wire.Event) error {
	if len(bytes.TrimSpace(event.Data)) > 0 {
		var problem *refusal
		if event.Data, problem = r.inspect(event.Data); problem != nil {
			return problem
		}
		if event.Data == nil {
			return nil
		}
	}
	if len(event.ID) > 0 {
		event.ID = []byte(r.seal(forEvent, string(event.ID)))
	}
	return r.send(event.AppendTo(nil))
}

// inspect returns a message as the caller may see it, or nil if they may not.
func (r *reply) inspect(data []byte) ([]byte, *refusal) {
	m, err := wire.ParseReply(data)
	if err != nil {
		return nil, r.unreadable(err)
	}
	result := m.Field("result")
	r.sealTask(result.Exactly("_meta", wire.RelatedTask, "taskId"))
	if result.Exactly("content") != nil { // A tool's own result may have keys of any name.
		result = nil
	}
	pass := r.sealTasks(m, result) && r.mayHear(r.ctx, m)
	problem := r.filterLists(r.ctx, result)
	switch {
	case m.Err() != nil:
		return nil, r.unreadable(m.Err())
	case problem != nil || !pass:
		return nil, problem
	}
	r.answered = r.answered || m.Method == ""
	return m.Bytes(), nil
}

func (r *reply) unreadable(why error) *refusal {
	r.Log.Warn("a reply of the MCP server cannot be read, so it is not passed on", "request_id", r.verdict.RequestID, "error", why)
	return withStatus(http.StatusBadGateway, "the server's reply cannot be read")
}

// finish runs when the server's handler has returned, or has panicked.
func (r *reply) finish(panicked any) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.begin(http.StatusOK)
	problem, cut := errors.AsType[*refusal](context.Cause(r.ctx))
	body := bytes.Join(r.whole, nil)
	r.whole = nil
	// Text without a brace, such as a plain error, can hold no message.
	if !cut && panicked == nil && bytes.IndexByte(body, '{') >= 0 {
		// Clients go by the status of an error page, such as 404 for a session that has ended.
		if body, problem = r.inspect(body); problem != nil && r.status >= http.StatusBadRequest {
			body, problem = []byte(http.StatusText(r.status)), nil
			r.w.Header().Set("Content-Type", "text/plain")
		}
	}
	r.cancel(nil)
	r.watching.Wait()
	if r.ClientTimeout > 0 || cut {
		_ = r.SetWriteDeadline(time.Now().Add(cmp.Or(r.ClientTimeout, lastWrite)))
	}
	switch {
	case panicked != nil && (!cut || panicked != http.ErrAbortHandler): //nolint:errorlint // That is how a reverse proxy ends when it is cut.
		panic(panicked)
	case r.events == nil && problem != nil:
		r.write(problem)
	case r.events == nil && r.status != 0:
		r.w.Header().Set("Content-Length", strconv.Itoa(len(body)))
		r.w.WriteHeader(r.status)
		_, _ = r.w.Write(body)
	case problem != nil && r.message.Method != "" && r.message.ID != nil && !r.answered:
		_ = r.send((&wire.Event{Name: []byte("message"), Data: r.errorMessage(problem, r.message.ID)}).AppendTo(nil))
	}
}
