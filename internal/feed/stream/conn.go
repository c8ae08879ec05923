package stream

import (
	"context"
	"crypto/tls"
	"errors"
	"math/rand/v2"
	"net"
	"sync/atomic"
	"time"

	"github.com/valkey-io/valkey-go"
)

const (
	dialTimeout   = 3 * time.Second
	callTimeout   = 10 * time.Second // long enough to move the largest checkpoint
	redialAfter   = 250 * time.Millisecond
	maxReplyBytes = 2 * maxMessageBytes
)

// A conn is one connection to Valkey, for one call at a time. After an error, close it.
type conn struct {
	client valkey.Client
	hangUp context.CancelFunc
	room   atomic.Int64 // how many more bytes the current reply may have
}

// connect returns a connection that breaks as soon as ctx ends, even in the middle of a call.
func (s *server) connect(ctx context.Context) (*conn, error) {
	c := &conn{}
	ctx, c.hangUp = context.WithCancel(ctx)
	c.room.Store(maxReplyBytes)
	var err error
	c.client, err = valkey.NewClient(valkey.ClientOption{
		InitAddress: []string{s.address}, Username: s.user, Password: s.password, SelectDB: s.database,
		DialCtxFn: func(context.Context, string, *net.Dialer, *tls.Config) (net.Conn, error) {
			socket, err := s.dial(ctx)
			if err != nil {
				return nil, err
			}
			context.AfterFunc(ctx, func() { _ = socket.Close() })
			return limitedConn{socket, &c.room}, nil
		},
		// One plain connection, without the client's own pings, retries and cache.
		ForceSingleClient: true, PipelineMultiplex: -1, DisableRetry: true, DisableCache: true,
		Dialer: net.Dialer{Timeout: dialTimeout, KeepAlive: -1}, ConnWriteTimeout: callTimeout,
		ClientSetInfo:     valkey.DisableClientSetInfo,
		RingScaleEachConn: 2, ReadBufferEachConn: 32 << 10, WriteBufferEachConn: 32 << 10,
	})
	if err != nil {
		c.close()
		return nil, err
	}
	return c, nil
}

func (s *server) dial(ctx context.Context) (net.Conn, error) {
	dialer := &net.Dialer{Timeout: dialTimeout}
	if s.tls != nil {
		return (&tls.Dialer{NetDialer: dialer, Config: s.tls}).DialContext(ctx, "tcp", s.address)
	}
	return dialer.DialContext(ctx, "tcp", s.address)
}

// do sends a command as it stands. The client's typed XREAD would open a second connection.
func (c *conn) do(ctx context.Context, command string, args ...string) valkey.ValkeyResult {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	c.room.Store(maxReplyBytes)
	return c.client.Do(ctx, c.client.B().Arbitrary(command).Args(args...).Build())
}

func (c *conn) close() {
	c.hangUp()
	if c.client != nil {
		c.client.Close()
	}
}

// redialPause is random, so that a fleet does not reconnect all at once.
func redialPause() <-chan time.Time {
	return time.After(redialAfter + rand.N(redialAfter)) //nolint:gosec // The pause is no secret.
}

// A limitedConn keeps a huge entry from being read into memory.
type limitedConn struct {
	net.Conn
	room *atomic.Int64
}

func (c limitedConn) Read(p []byte) (int, error) {
	if c.room.Load() <= 0 {
		return 0, errors.New("its reply is too large")
	}
	n, err := c.Conn.Read(p)
	c.room.Add(-int64(n))
	return n, err
}
