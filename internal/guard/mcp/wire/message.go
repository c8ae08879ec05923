package wire

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/go-json-experiment/json/jsontext"
)

const (
	maxDepth = 128
	// These count the keys and entries of the objects and lists that are opened.
	maxRequestParts = 10_000
	maxReplyParts   = 500_000
)

// The keys of _meta that a guard reads.
const (
	RelatedTask     = "io.modelcontextprotocol/related-task"
	ProtocolVersion = "io.modelcontextprotocol/protocolVersion"
)

// A shape names the objects and lists to open. The rest of a message is only checked, and kept as
// bytes. The name "" stands for the entries of a list.
type shape map[string]shape

var (
	meta         = shape{RelatedTask: {}}
	entries      = shape{"": {}}
	requestShape = shape{
		"params": {"_meta": meta, "arguments": {}, "ref": {}, "notifications": {"resourceSubscriptions": {}, "taskIds": {}}},
		"result": {"_meta": meta},
	}
	replyShape = shape{
		"params": {"_meta": meta, "notifications": {"taskIds": {}}},
		"result": {"_meta": meta, "task": {}, "tasks": entries, "tools": entries, "prompts": entries, "resources": entries, "resourceTemplates": entries},
	}
)

// A Message is one JSON-RPC message.
type Message struct {
	Value
	// Method is empty in a response. ID is as it was written, and nil in a notification.
	Method string
	ID     []byte

	text   []byte
	room   int // how many more parts it may have
	err    error
	edited bool
}

// Err says why the message cannot be relied on, after all that has been read of it.
func (m *Message) Err() error { return m.err }

func (m *Message) spoil(err error) {
	if m.err == nil {
		m.err = err
	}
}

// Bytes returns the message with its edits. Without any, those are the bytes that were parsed.
func (m *Message) Bytes() []byte {
	if !m.edited {
		return m.text
	}
	return m.appendTo(make([]byte, 0, len(m.text)+64))
}

// ErrNotJSON is the error of text that is not one JSON value.
var ErrNotJSON = errors.New("the body is not one JSON value in valid UTF-8, without repeated keys or a byte-order mark")

// ParseRequest reads what a client has sent. Even with an error, the Message has the id and the
// method if they could be read.
func ParseRequest(body []byte) (*Message, error) {
	m := parse(body, requestShape, maxRequestParts)
	if m.err != nil {
		return m, m.err
	}
	for _, object := range []*Value{&m.Value, m.Field("params")} {
		// A server in JavaScript that merges objects can inherit fields from this key.
		if object.Field("__proto__") != nil {
			m.spoil(errors.New(`the key "__proto__" is not allowed`))
		}
	}
	isResponse := m.Field("result") != nil || m.Field("error") != nil
	switch {
	case m.Field("jsonrpc").Text() != "2.0":
		m.spoil(errors.New(`"jsonrpc" must be "2.0"`))
	case slices.ContainsFunc(m.parts, isForeign):
		m.spoil(errors.New("the message has a key that JSON-RPC does not define"))
	case isResponse == (m.Field("method") != nil):
		m.spoil(errors.New("the message must have either a method, or a result or an error"))
	case !isResponse && m.ID == nil && !strings.HasPrefix(m.Method, "notifications/"):
		m.spoil(errors.New("a request needs an id"))
	case m.ID != nil && m.ID[0] != '"' && !isExactInteger(string(m.ID)):
		m.spoil(errors.New("the id must be text, or an integer of 64 bits at most"))
	case !isResponse && m.Method == "":
		m.spoil(errors.New("the method is empty"))
	case tooDeep(body):
		m.spoil(fmt.Errorf("the message is nested more than %d levels deep", maxDepth))
	}
	return m, m.err
}

// isExactInteger reports whether a server can keep the number as it is. The Go SDK reads the id 1.5 as 1,
// and passes 1.0 through a float.
func isExactInteger(number string) bool {
	whole, fraction, isFloat := strings.Cut(number, ".")
	bits := 64
	if isFloat {
		bits = 54 // with the sign
	}
	_, err := strconv.ParseInt(whole, 10, bits)
	return err == nil && strings.Trim(fraction, "0") == ""
}

func isForeign(field Value) bool {
	return !slices.Contains([]string{"jsonrpc", "id", "method", "params", "result", "error"}, string(unquote(field.key)))
}

// ParseReply reads what a server has sent. A tool's output may hold bad Unicode and repeated keys, so
// those matter only in the fields that are read.
func ParseReply(data []byte) (*Message, error) {
	m := parse(data, replyShape, maxReplyParts, jsontext.AllowInvalidUTF8(true), jsontext.AllowDuplicateNames(true))
	return m, m.err
}

var decoders = sync.Pool{New: func() any { return new(jsontext.Decoder) }}

func parse(text []byte, open shape, room int, options ...jsontext.Options) *Message {
	m := &Message{text: text, room: room}
	in := decoders.Get().(*jsontext.Decoder)
	in.Reset(bytes.NewBuffer(text), options...)
	err := m.read(in, &m.Value, open)
	if err == nil {
		if _, end := in.ReadToken(); !errors.Is(end, io.EOF) {
			err = ErrNotJSON
		}
	}
	in.Reset(bytes.NewBuffer(nil))
	decoders.Put(in)
	switch {
	case m.room < 0:
		m.spoil(fmt.Errorf("the message has more than %d arguments, keys or entries", room))
	case err != nil: // The parser's own text can quote the message.
		m.spoil(ErrNotJSON)
	case m.raw[0] != '{':
		m.spoil(errors.New("the body must be one JSON-RPC message; a batch is not accepted"))
	default:
		if m.ID = m.Field("id").Raw(); m.ID != nil && bytes.IndexByte([]byte(`"-0123456789`), m.ID[0]) < 0 {
			m.ID = nil
			m.spoil(errors.New("the id must be text or a number"))
		}
		m.Method = m.Field("method").Text()
	}
	return m
}

// read fills in the next value, and opens it if it has a shape.
func (m *Message) read(in *jsontext.Decoder, v *Value, open shape) error {
	if v.message = m; open == nil {
		return m.skip(in, &v.raw)
	}
	kind := in.PeekKind()
	if kind != '{' && kind != '[' {
		return m.skip(in, &v.raw)
	}
	if _, err := in.ReadToken(); err != nil {
		return err
	}
	start := in.InputOffset() - 1
	v.parts = make([]Value, 0, 4)
	for next := in.PeekKind(); next != '}' && next != ']'; next = in.PeekKind() {
		if m.room--; m.room < 0 {
			return errors.New("too many parts")
		}
		v.parts = append(v.parts, Value{})
		part, name := &v.parts[len(v.parts)-1], []byte(nil)
		if kind == '{' {
			if err := m.skip(in, &part.key); err != nil {
				return err
			}
			name = unquote(part.key)
		}
		if err := m.read(in, part, open[string(name)]); err != nil {
			return err
		}
	}
	_, err := in.ReadToken()
	v.raw, v.opened = m.text[start:in.InputOffset()], true
	return err
}

// skip checks the next value, and notes where it stands in the text.
func (m *Message) skip(in *jsontext.Decoder, raw *[]byte) error {
	value, err := in.ReadValue()
	if err == nil {
		end := int(in.InputOffset())
		*raw = m.text[end-len(value) : end : end]
	}
	return err
}

func tooDeep(body []byte) bool {
	if bytes.Count(body, []byte("{"))+bytes.Count(body, []byte("[")) <= maxDepth {
		return false
	}
	in := jsontext.NewDecoder(bytes.NewBuffer(body), jsontext.AllowDuplicateNames(true))
	for in.StackDepth() <= maxDepth {
		if _, err := in.ReadToken(); err != nil {
			return false
		}
	}
	return true
}

// Error returns a JSON-RPC error. id may be nil, and data is JSON or nil.
func Error(id []byte, code int, message string, data []byte) []byte {
	if id == nil {
		id = []byte("null")
	}
	out := fmt.Appendf(nil, `{"jsonrpc":"2.0","id":%s,"error":{"code":%d,"message":%s`, id, code, Quote(message))
	if data != nil {
		out = append(append(out, `,"data":`...), data...)
	}
	return append(out, "}}"...)
}
