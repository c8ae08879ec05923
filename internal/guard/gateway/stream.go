package gateway

import (
	"context"
	"errors"
	"io"
	"net"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/peer"
	"google.golang.org/grpc/status"
	"google.golang.org/grpc/tap"
)

// A connAddr leads from a gRPC stream back to its connection, of which gRPC reveals only the addresses.
type connAddr struct {
	net.Addr
	conn *conn
}

func (c *conn) LocalAddr() net.Addr {
	if c.grpc {
		return connAddr{c.Conn.LocalAddr(), c}
	}
	return c.Conn.LocalAddr()
}

// noGzip refuses compressed messages, which would unpack to far more than their connection was charged
// for. gRPC would take them, because the exporter of traces registers gzip for the whole process.
type noGzip struct{}

func (noGzip) Type() string { return "gzip" }

func (noGzip) Do(io.Reader) ([]byte, error) {
	return nil, errors.New("messages must not be compressed")
}

// A stream is one gRPC call's part of its connection's usage. The budget's lock guards its fields.
type stream struct {
	conn     *conn
	decoded  int
	complete bool // its message is no longer awaited
}

type streamKey struct{}

// admitStream charges a new stream to its connection, before gRPC starts a goroutine for it.
func admitStream(ctx context.Context, info *tap.Info) (context.Context, error) {
	from, ok := peer.FromContext(ctx)
	if !ok {
		return nil, status.Error(codes.Internal, "the stream has no connection")
	}
	addr, _ := from.LocalAddr.(connAddr)
	s := &stream{conn: addr.conn}
	for name, values := range info.Header {
		for _, value := range values {
			s.decoded += len(name) + len(value) + headerCost
		}
	}
	if !s.conn.change(largeBytes, func(u *usage) { u.streams++; u.receiving++; u.decoded += s.decoded }) {
		return nil, status.Error(codes.ResourceExhausted, errNoRoom.Error())
	}
	context.AfterFunc(ctx, s.end)
	return context.WithValue(context.WithValue(ctx, connKey{}, s.conn), streamKey{}, s), nil
}

// holdMessage charges a stream for its decoded message, in place of the bytes that carried it. Messages
// get only half of the room for large requests. Refusing one costs a single call, whereas running out
// of room in a read costs a proxy its connection.
func holdMessage(ctx context.Context, size, headers int) (release func(), ok bool) {
	s, ok := ctx.Value(streamKey{}).(*stream)
	if !ok {
		return nil, false
	}
	cost := size*byteCost + headers*headerCost
	s.conn.adjust(func(u *usage) { s.stopReceiving(u, size) })
	if !s.conn.change(largeBytes/2, func(u *usage) { u.decoded += cost }) {
		return nil, false
	}
	return func() { s.conn.adjust(func(u *usage) { u.decoded -= cost }) }, true
}

func (s *stream) stopReceiving(u *usage, size int) {
	if s.complete {
		return
	}
	s.complete = true
	u.received = max(0, u.received-size*byteCost)
	if u.receiving--; u.receiving == 0 {
		u.received = 0 // This also forgets the bytes of framing.
	}
}

func (s *stream) end() {
	s.conn.adjust(func(u *usage) {
		s.stopReceiving(u, 0)
		u.streams--
		u.decoded -= s.decoded
	})
}
