package testenv

import (
	"context"
	"io"
	"net"
	"net/url"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/umaauthz/rbac/internal/dev/devserver"
)

// Mode is what a Proxy does with a connection.
type Mode int

// The modes of a Proxy.
const (
	Pass    Mode = iota // relay it unchanged
	Refuse              // do not listen
	Hang                // read, and never answer
	Reset               // reset it once the client has sent something
	Trickle             // relay it, but the answer at ten bytes a second
	Garbage             // answer with bytes that are no protocol
	Distant             // relay it, but each answer 500 ms late
	Nearby              // relay it, but each answer 2 ms late
)

// Proxy is a loopback TCP relay that can fail as networks do.
type Proxy struct {
	Addr string // 127.0.0.1:PORT
	URL  string // the target's URL with Addr as its host

	target string
	mu     sync.Mutex
	stop   func() // ends the present mode
}

// NewProxy returns a proxy in mode Pass before the server at a URL that has a
// port, such as Realm.URL or MongoDB.URI. It ends with the test.
func NewProxy(t testing.TB, target string) *Proxy {
	t.Helper()
	u, err := url.Parse(target)
	if err != nil || u.Port() == "" {
		t.Fatal("NewProxy needs a URL with one host and a port")
	}
	port, err := devserver.FreePort()
	must(t, err)
	p := &Proxy{Addr: "127.0.0.1:" + strconv.Itoa(port), target: u.Host, stop: func() {}}
	u.Host = p.Addr
	p.URL = u.String()
	p.Set(t, Pass)
	t.Cleanup(func() { p.Set(t, Refuse) })
	return p
}

// Set changes the mode. It closes all open connections, so that one that was
// kept alive cannot slip past the new mode.
func (p *Proxy) Set(t testing.TB, mode Mode) {
	t.Helper()
	p.mu.Lock()
	defer p.mu.Unlock()
	p.stop()
	if mode == Refuse {
		return
	}
	listener, err := net.Listen("tcp", p.Addr)
	must(t, err)
	ctx, cancel := context.WithCancel(context.Background())
	var wg sync.WaitGroup
	wg.Go(func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			wg.Go(func() { p.serve(ctx, conn, mode) })
		}
	})
	p.stop = func() {
		_ = listener.Close()
		cancel()
		wg.Wait()
	}
}

// serve ignores errors: each one means that a side has hung up.
func (p *Proxy) serve(ctx context.Context, client net.Conn, mode Mode) {
	defer client.Close()
	defer context.AfterFunc(ctx, func() { _ = client.Close() })()
	switch mode {
	case Hang:
		_, _ = io.Copy(io.Discard, client)
	case Reset:
		_, _ = client.Read(make([]byte, 1))
		_ = client.(*net.TCPConn).SetLinger(0)
	case Garbage:
		_, _ = client.Read(make([]byte, 1))
		_, _ = io.WriteString(client, "\x00\xff\xfe\x7f no protocol looks like this \x01\x02\r\n\r\n")
		_, _ = io.Copy(io.Discard, client) // closing on unread bytes would be a reset
	case Trickle:
		p.relay(ctx, client, slowWriter{client})
	case Distant:
		p.relay(ctx, client, &lateWriter{w: client, delay: 500 * time.Millisecond})
	case Nearby:
		p.relay(ctx, client, &lateWriter{w: client, delay: 2 * time.Millisecond})
	default:
		p.relay(ctx, client, client)
	}
}

func (p *Proxy) relay(ctx context.Context, client net.Conn, answers io.Writer) {
	server, err := new(net.Dialer).DialContext(ctx, "tcp", p.target)
	if err != nil {
		return
	}
	hangUp := func() { _, _ = client.Close(), server.Close() }
	defer context.AfterFunc(ctx, hangUp)()
	var wg sync.WaitGroup
	wg.Go(func() {
		_, _ = io.Copy(server, client)
		hangUp()
	})
	_, _ = io.Copy(answers, server)
	hangUp()
	wg.Wait()
}

// lateWriter delays each answer once. A write that follows a full one belongs to the same answer.
type lateWriter struct {
	w     io.Writer
	delay time.Duration
	full  bool
}

func (l *lateWriter) Write(data []byte) (int, error) {
	if !l.full {
		time.Sleep(l.delay)
	}
	l.full = len(data) == cap(data)
	return l.w.Write(data)
}

type slowWriter struct{ w io.Writer }

func (s slowWriter) Write(data []byte) (int, error) {
	for i := range data {
		if _, err := s.w.Write(data[i : i+1]); err != nil {
			return i, err
		}
		time.Sleep(100 * time.Millisecond)
	}
	return len(data), nil
}
