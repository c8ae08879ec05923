package survey

import (
	"errors"
	"fmt"
	"io"
	"mime"
	"net/http"

	"github.com/umaauthz/rbac/internal/base/textfile"
	"github.com/umaauthz/rbac/internal/guard/mcp/wire"
)

// readReply finds the response with the given id, in JSON or in an event stream.
func (c *client) readReply(resp *http.Response, id string) (reply *wire.Message, err error) {
	body := &io.LimitedReader{R: resp.Body, N: c.room}
	switch mediaType, _, _ := mime.ParseMediaType(resp.Header.Get("Content-Type")); mediaType {
	case "application/json":
		reply, err = readJSON(body, id)
	case "text/event-stream":
		reply, err = readEvents(body, id)
	default:
		err = fmt.Errorf("its answer has the type %.60q; --upstream must be its Streamable HTTP endpoint", mediaType)
	}
	if c.room = body.N; c.room == 0 {
		return nil, fmt.Errorf("its answers are larger than %s in all", textfile.Size(maxBytes))
	}
	return reply, err
}

func readJSON(body io.Reader, id string) (*wire.Message, error) {
	text, err := io.ReadAll(body)
	if err != nil {
		return nil, err
	}
	reply, err := wire.ParseReply(text)
	if err == nil && !answers(reply, id) {
		err = errors.New("its answer is not to this request")
	}
	return reply, err
}

// readEvents stops at the response, since a server may keep the stream open after it.
func readEvents(body io.Reader, id string) (reply *wire.Message, _ error) {
	events := wire.EventReader{MaxBytes: maxBytes}
	take := func(event *wire.Event) error {
		if len(event.Data) == 0 || reply != nil {
			return nil
		}
		m, err := wire.ParseReply(event.Data)
		if err == nil && answers(m, id) {
			reply = m
		}
		return err
	}
	for piece := make([]byte, 32<<10); ; {
		n, readErr := body.Read(piece)
		if err := events.Write(piece[:n], take); err != nil || reply != nil {
			return reply, err
		}
		if readErr != nil {
			return nil, fmt.Errorf("its stream ended without an answer: %w", readErr)
		}
	}
}

// answers takes an error without an id too, which is how a server refuses a request unread.
func answers(m *wire.Message, id string) bool {
	return m.Method == "" && (string(m.ID) == id || m.ID == nil && m.Field("error") != nil)
}
