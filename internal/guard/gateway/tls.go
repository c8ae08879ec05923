package gateway

import (
	"net"

	"github.com/umaauthz/rbac/internal/base/serving"
)

// charged returns a listener whose connections are charged to the budget. That happens below TLS, so
// that a handshake counts like any other bytes, and closing a connection for room never waits.
func (g *Gateway) charged(listener net.Listener, memory *budget, protocol serving.Protocol) net.Listener {
	listener = g.TLS.Secure(chargedListener{listener, memory, protocol == serving.GRPC, g.TLS != nil}, protocol)
	if g.TLS != nil && protocol == serving.HTTP {
		return decryptedListener{listener}
	}
	return listener
}

type decryptedListener struct{ net.Listener }

func (l decryptedListener) Accept() (net.Conn, error) {
	accepted, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	secured, _ := accepted.(tlsConn)
	charged, _ := secured.NetConn().(*conn)
	return &decryptedConn{secured, charged}, nil
}

type tlsConn interface {
	net.Conn
	NetConn() net.Conn
	CloseWrite() error
}

// A decryptedConn charges for HTTP's header lines, which cannot be seen below TLS.
type decryptedConn struct {
	tlsConn
	charged *conn
}

func (c *decryptedConn) Read(p []byte) (int, error) {
	n, err := c.tlsConn.Read(p)
	cost := linesCost(p[:n])
	if cost > 0 && !c.charged.change(largeBytes, func(u *usage) { u.received += cost; u.lastRead += cost }) {
		refuseHTTP(c)
		return 0, errRefusedRead
	}
	return n, err
}

// chargeOf returns the charged connection behind one of an HTTP server's.
func chargeOf(c net.Conn) *conn {
	if decrypted, ok := c.(*decryptedConn); ok {
		return decrypted.charged
	}
	charged, _ := c.(*conn)
	return charged
}
