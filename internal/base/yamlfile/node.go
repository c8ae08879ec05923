package yamlfile

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// A Kind is the shape of a value.
type Kind int

// The kinds of value. A Scalar has no type of its own; the caller reads it as text, a number or a
// boolean.
const (
	Null Kind = iota
	Scalar
	List
	Map
)

func (k Kind) String() string {
	return [...]string{"empty", "a single value", "a list", "a map"}[k]
}

// A Node is a value, with aliases and merge keys resolved. Aliases share nodes, so nothing
// that a Node returns may be changed. No error repeats a value: it could be a password.
type Node struct {
	Kind Kind
	Line int

	key    string // the key under which it was written, for errors
	text   string
	quoted bool
	items  []*Node
	fields []Field
}

// A Field is an entry of a map.
type Field struct {
	Name  string
	Line  int // of the key
	Value *Node
}

// An Error is a mistake at a line of a file.
type Error struct {
	Line    int
	Message string
}

func (e *Error) Error() string { return fmt.Sprintf("line %d: %s", e.Line, e.Message) }

// Errorf returns an *Error at a line.
func Errorf(line int, format string, args ...any) error {
	return &Error{Line: line, Message: fmt.Sprintf(format, args...)}
}

func (n *Node) mustBe(what string) error {
	subject := "this"
	if n.key != "" {
		subject = QuoteKey(n.key)
	}
	if n.Kind == Scalar && n.quoted {
		return Errorf(n.Line, "%s must be %s, but is quoted text", subject, what)
	}
	if n.Kind == Scalar {
		return Errorf(n.Line, "%s must be %s", subject, what)
	}
	return Errorf(n.Line, "%s must be %s, but is %s", subject, what, n.Kind)
}

// Text returns a scalar as it was written: on, no, 1e3 and 007 stay that text.
func (n *Node) Text() (string, error) {
	if n.Kind != Scalar {
		return "", n.mustBe("text")
	}
	return n.text, nil
}

// Quoted reports whether a scalar was written so that every reader takes it for text.
func (n *Node) Quoted() bool { return n.quoted }

// Int takes plain decimal digits. A leading zero is refused, because other readers see octal there.
func (n *Node) Int() (int, error) {
	value, err := strconv.Atoi(n.text)
	if err != nil || n.quoted || strconv.Itoa(value) != n.text {
		return 0, n.mustBe("a whole number")
	}
	return value, nil
}

// Bool takes true and false. It refuses yes, no, on and off, on which readers disagree.
func (n *Node) Bool() (bool, error) {
	value := strings.EqualFold(n.text, "true")
	if n.quoted || !value && !strings.EqualFold(n.text, "false") {
		return false, n.mustBe("true or false")
	}
	return value, nil
}

// Items returns the values of a list.
func (n *Node) Items() ([]*Node, error) {
	if n.Kind != List {
		return nil, n.mustBe("a list")
	}
	return n.items, nil
}

// Fields returns the entries of a map in the file's order, with merged ones last.
func (n *Node) Fields() ([]Field, error) {
	if n.Kind != Map {
		return nil, n.mustBe("a map of names to values")
	}
	return n.fields, nil
}

// Get returns the value of a field, or nil if there is none. It searches the fields one by one, so for
// a large map range over Fields instead.
func (n *Node) Get(name string) *Node {
	for _, field := range n.fields {
		if field.Name == name {
			return field.Value
		}
	}
	return nil
}

// Need is Get for a field that must be there.
func (n *Node) Need(name string) (*Node, error) {
	if _, err := n.Fields(); err != nil {
		return nil, err
	}
	if value := n.Get(name); value != nil {
		return value, nil
	}
	return nil, Errorf(n.Line, "%q is missing", name)
}

// Only returns an error unless the node is a map and has no field other than the known ones.
func (n *Node) Only(known ...string) error {
	fields, err := n.Fields()
	for _, field := range fields {
		if !slices.Contains(known, field.Name) {
			return Errorf(field.Line, "unknown field %s; the fields here are %s", QuoteKey(field.Name), strings.Join(known, ", "))
		}
	}
	return err
}

// NeedVersion refuses a map whose "version" is not want.
func (n *Node) NeedVersion(want int) error {
	if _, err := n.Fields(); err != nil {
		return err
	}
	value := n.Get("version")
	if value == nil {
		return Errorf(n.Line, `"version" is missing; start the file with "version: %d"`, want)
	}
	got, err := value.Int()
	if err == nil && got != want {
		return Errorf(value.Line, "version %d is not known; this program reads version %d", got, want)
	}
	return err
}

// QuoteKey quotes a key for a message, but only up to a colon or an equals sign. If the space is
// forgotten, "password:secret" is a single key, and must not be shown.
func QuoteKey(key string) string {
	if at := strings.IndexAny(key, ":="); at >= 0 {
		key = key[:at+1] + "..."
	}
	return fmt.Sprintf("%.60q", key)
}
