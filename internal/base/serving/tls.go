package serving

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"sync"
)

// A Protocol is what a listener speaks inside TLS, by its name in ALPN.
type Protocol string

// The protocols. HTTP servers do not offer HTTP/2, because their limits count on one request to a
// connection.
const (
	HTTP Protocol = "http/1.1"
	GRPC Protocol = "h2"
)

// Secure returns a listener that serves TLS, or with a nil Certificate the one that it was given. Limit
// connections below it, so that handshakes count too.
func (c *Certificate) Secure(listener net.Listener, protocol Protocol) net.Listener {
	if c == nil {
		return listener
	}
	return &tlsListener{listener, c.log, &tls.Config{
		MinVersion:     tls.VersionTLS12,
		NextProtos:     []string{string(protocol)},
		GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return c.current.Load(), nil },
	}}
}

type tlsListener struct {
	net.Listener
	log    *slog.Logger
	config *tls.Config
}

func (l *tlsListener) Accept() (net.Conn, error) {
	accepted, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	secured := tls.Server(accepted, l.config)
	return &tlsConn{secured, sync.OnceValue(func() error { return l.shakeHands(secured) })}, nil
}

// shakeHands logs a failure only for --verbose, because any stranger or port probe can cause one.
func (l *tlsListener) shakeHands(c *tls.Conn) error {
	ctx, cancel := context.WithTimeout(context.Background(), ReadTimeout)
	defer cancel()
	err := c.HandshakeContext(ctx)
	if err != nil {
		l.log.Debug("a TLS handshake failed", "client", c.RemoteAddr(), "error", err)
	}
	if notTLS, ok := errors.AsType[tls.RecordHeaderError](err); ok && notTLS.Conn != nil {
		const hint = "This port serves TLS; use https://.\n"
		_, _ = fmt.Fprintf(notTLS.Conn, "HTTP/1.0 400 Bad Request\r\nContent-Length: %d\r\n\r\n%s", len(hint), hint)
	}
	return err
}

// A tlsConn shakes hands at its first use, so that a slow client does not hold up Accept.
type tlsConn struct {
	*tls.Conn
	ready func() error
}

func (c *tlsConn) Read(p []byte) (int, error) {
	if err := c.ready(); err != nil {
		return 0, err
	}
	return c.Conn.Read(p)
}

func (c *tlsConn) Write(p []byte) (int, error) {
	if err := c.ready(); err != nil {
		return 0, err
	}
	return c.Conn.Write(p)
}
