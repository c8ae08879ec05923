package standin

import (
	"context"
	"net"
	"time"
)

// port is an address that stays reserved while nothing listens on it. An open connection to
// ourselves keeps the system from giving the port to another server, which would then answer during
// our simulated outage.
type port struct {
	addr     string
	listener net.Listener
	anchor   []net.Conn // both ends; nil once released
}

func reserve(addr string) (*port, error) {
	ctx, cancel := context.WithTimeout(context.Background(), 10*time.Second)
	defer cancel()
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", addr)
	if err != nil {
		return nil, err
	}
	p := &port{addr: listener.Addr().String(), listener: listener}
	if err := p.dropAnchor(ctx); err != nil {
		p.release()
		return nil, err
	}
	return p, nil
}

func (p *port) dropAnchor(ctx context.Context) error {
	near, err := new(net.Dialer).DialContext(ctx, "tcp", p.addr)
	if err != nil {
		return err
	}
	p.anchor = []net.Conn{near}
	for {
		far, err := p.listener.Accept()
		if err != nil {
			return err
		}
		if far.RemoteAddr().String() == near.LocalAddr().String() {
			p.anchor = append(p.anchor, far)
			return nil
		}
		_ = far.Close() // A client that came before the server was up.
	}
}

func (p *port) listen() (net.Listener, error) {
	if p.anchor == nil {
		return nil, net.ErrClosed
	}
	var err error
	if p.listener == nil {
		p.listener, err = new(net.ListenConfig).Listen(context.Background(), "tcp", p.addr)
	}
	return p.listener, err
}

func (p *port) stopListening() {
	if p.listener != nil {
		_ = p.listener.Close()
		p.listener = nil
	}
}

func (p *port) release() {
	p.stopListening()
	for _, conn := range p.anchor {
		_ = conn.Close()
	}
	p.anchor = nil
}
