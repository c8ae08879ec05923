package devserver

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"net/http"
	"strconv"
	"syscall"
	"time"
)

func loopback(port int) string { return net.JoinHostPort("127.0.0.1", strconv.Itoa(port)) }

// CheckPort fails if the loopback port cannot be listened on.
func CheckPort(port int) error {
	// A child that is forked meanwhile would keep the port open for a moment after us.
	syscall.ForkLock.RLock()
	defer syscall.ForkLock.RUnlock()
	l, err := net.Listen("tcp", loopback(port))
	if err != nil {
		return fmt.Errorf("port %d is not free: %w", port, err)
	}
	return l.Close()
}

// FreePort returns an unused loopback port. It lies below the range that the
// system hands out, so no outgoing connection takes it while its server is down.
func FreePort() (int, error) {
	for range 100 {
		if port := 10000 + rand.IntN(17000); CheckPort(port) == nil {
			return port, nil
		}
	}
	return 0, errors.New("found no free port on 127.0.0.1")
}

// accepts is a readiness check for a server that listens only once it is ready.
func accepts(ctx context.Context, addr string) bool {
	conn, err := (&net.Dialer{Timeout: time.Second}).DialContext(ctx, "tcp", addr)
	return err == nil && conn.Close() == nil
}

// serves is a readiness check that waits for a 200 on path.
func serves(path string) func(context.Context, string) bool {
	return func(ctx context.Context, addr string) bool {
		req, err := http.NewRequestWithContext(ctx, http.MethodGet, "http://"+addr+path, http.NoBody)
		if err != nil {
			return false
		}
		status, _, err := send(req)
		return err == nil && status == http.StatusOK
	}
}
