package gateway

import (
	"bytes"
	"container/list"
	"context"
	"errors"
	"log/slog"
	"math"
	"net"
	"sync"
	"time"
)

// The connections of all listeners share one budget of memory. Two rules keep a flood from shutting
// others out. Large requests share a small part of the budget, and are refused when that is used up.
// And when the whole is used up, the connection that has waited longest for its client is closed.
const (
	budgetBytes = 48 << 20
	largeBytes  = 16 << 20

	// These estimate what the servers allocate.
	httpConnCost = 24 << 10 // buffers and stacks
	grpcConnCost = 96 << 10
	tlsCost      = 40 << 10 // more, for its keys and the buffer of a record
	streamCost   = 16 << 10
	byteCost     = 2   // A growing buffer is copied.
	headerCost   = 128 // an entry in a map

	// A request is large by as much as it costs more than this. That is some 20 KiB of headers.
	smallCost = 48 << 10

	warnEvery = 10 * time.Second
)

var (
	errNoRoom      = errors.New("the server has no memory to spare for this request")
	errRefusedRead = &net.OpError{Op: "read", Err: errNoRoom} // net/http sends no reply of its own to this.
)

type budget struct {
	log *slog.Logger

	mu          sync.Mutex
	used, large int
	waiting     list.List // the connections with no decision under way, longest wait first
	warned      time.Time
}

// A usage is what a connection holds.
type usage struct {
	received  int // the cost of the bytes that were read
	lastRead  int // the part of that from the latest read, which may belong to the next request
	decoded   int // the cost of gRPC's decoded headers and messages
	streams   int
	receiving int // streams whose message is incomplete
	deciding  int
}

// A conn is a connection that is charged to a budget.
type conn struct {
	net.Conn
	budget    *budget
	grpc, tls bool

	// These are guarded by budget.mu.
	usage       usage
	used, large int
	place       *list.Element // in budget.waiting
	closed      bool
}

// change applies an edit to the connection's usage. It does nothing and returns false if the edit needs
// memory that is not there, or would take large requests past largeLimit.
func (c *conn) change(largeLimit int, edit func(*usage)) bool {
	b := c.budget
	b.mu.Lock()
	ok, evicted := c.changeLocked(largeLimit, edit)
	warn := (!ok && !c.closed || evicted != nil) && time.Since(b.warned) > warnEvery
	if warn {
		b.warned = time.Now()
	}
	b.mu.Unlock()
	for _, victim := range evicted { // Close waits for a Read to return, so it must not hold the lock.
		_ = victim.Conn.Close()
	}
	if warn {
		b.log.Warn("connections have used up their memory, so some are refused or closed; look for a flood, or run more servers")
	}
	return ok
}

// adjust is change for an edit that needs no more memory, and so is never refused.
func (c *conn) adjust(edit func(*usage)) { c.change(math.MaxInt, edit) }

func (c *conn) changeLocked(largeLimit int, edit func(*usage)) (ok bool, evicted []*conn) {
	if c.closed {
		return false, nil
	}
	b, before := c.budget, c.usage
	edit(&c.usage)
	used, large := c.cost()
	if large > c.large && b.large+large-c.large > largeLimit {
		c.usage = before
		return false, nil
	}
	for b.used+used-c.used > budgetBytes {
		oldest := b.waiting.Front()
		if oldest != nil && oldest == c.place {
			oldest = oldest.Next()
		}
		if oldest == nil {
			c.usage = before
			return false, evicted
		}
		victim, _ := oldest.Value.(*conn)
		victim.release()
		evicted = append(evicted, victim)
	}
	b.used, b.large = b.used+used-c.used, b.large+large-c.large
	c.used, c.large = used, large
	if c.usage.deciding > 0 {
		c.stopWaiting()
	} else if c.place == nil {
		c.place = b.waiting.PushBack(c)
	}
	return true, evicted
}

func (c *conn) cost() (used, large int) {
	base, u := httpConnCost, &c.usage
	if c.grpc {
		base = grpcConnCost
	}
	if c.tls {
		base += tlsCost
	}
	requests := u.received + u.decoded
	return base + u.streams*streamCost + requests, max(0, requests-max(1, u.streams)*smallCost)
}

func (c *conn) stopWaiting() {
	if c.place != nil {
		c.budget.waiting.Remove(c.place)
		c.place = nil
	}
}

// release gives back all that the connection holds. The caller has the lock.
func (c *conn) release() {
	c.stopWaiting()
	c.budget.used -= c.used
	c.budget.large -= c.large
	c.used, c.large, c.closed = 0, 0, true
}

func (c *conn) Read(p []byte) (int, error) {
	n, err := c.Conn.Read(p)
	if n == 0 {
		return n, err
	}
	cost := n * byteCost
	if c.plainHTTP() {
		cost += linesCost(p[:n])
	}
	if !c.change(largeBytes, func(u *usage) { u.received, u.lastRead = u.received+cost, cost }) {
		c.refuse()
		return 0, errRefusedRead
	}
	return n, err
}

func (c *conn) plainHTTP() bool { return !c.grpc && !c.tls }

func linesCost(text []byte) int { return bytes.Count(text, []byte("\n")) * headerCost }

func (c *conn) refuse() {
	if c.plainHTTP() {
		refuseHTTP(c)
	} else {
		_ = c.Close()
	}
}

// refuseHTTP closes the connection. The client is told why, if it listens.
func refuseHTTP(c net.Conn) {
	_ = c.SetWriteDeadline(time.Now().Add(time.Second))
	_, _ = c.Write([]byte("HTTP/1.1 503 Service Unavailable\r\nRetry-After: 5\r\nConnection: close\r\n\r\n" + errNoRoom.Error() + "\n"))
	_ = c.Close()
}

func (c *conn) Close() error {
	c.budget.mu.Lock()
	c.release()
	c.budget.mu.Unlock()
	return c.Conn.Close()
}

// CloseWrite lets net/http deliver a 431 before it closes the connection.
func (c *conn) CloseWrite() error {
	if tcp, ok := c.Conn.(*net.TCPConn); ok {
		return tcp.CloseWrite()
	}
	return nil
}

// answered gives back the memory of an HTTP request, and starts the connection's wait anew.
func (c *conn) answered() {
	c.adjust(func(u *usage) { u.received = u.lastRead; c.stopWaiting() })
}

type connKey struct{}

// keepOpen keeps a request's connection from being closed for room, until done is called.
func keepOpen(ctx context.Context) (done func()) {
	c, ok := ctx.Value(connKey{}).(*conn)
	if !ok {
		return func() {}
	}
	c.adjust(func(u *usage) { u.deciding++ })
	return func() { c.adjust(func(u *usage) { u.deciding-- }) }
}

// A chargedListener charges its connections to a budget.
type chargedListener struct {
	net.Listener
	budget    *budget
	grpc, tls bool
}

func (l chargedListener) Accept() (net.Conn, error) {
	for {
		accepted, err := l.Listener.Accept()
		if err != nil {
			return nil, err
		}
		c := &conn{Conn: accepted, budget: l.budget, grpc: l.grpc, tls: l.tls}
		if c.change(largeBytes, func(*usage) {}) {
			return c, nil
		}
		c.refuse()
	}
}
