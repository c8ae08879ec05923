package serving

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"strconv"
	"strings"
)

const loopback = "127.0.0.1"

// Listen opens the address that was typed for a flag.
func Listen(ctx context.Context, flag, typed string) (net.Listener, error) {
	address, err := parseAddress(typed)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", flag, err)
	}
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", address)
	if err != nil {
		return nil, fmt.Errorf("%s: %w; choose another address", flag, err)
	}
	return listener, nil
}

// parseAddress treats an address without a host as loopback. Package net would listen on every
// interface.
func parseAddress(typed string) (string, error) {
	if !strings.Contains(typed, ":") {
		typed = ":" + typed
	}
	host, port, err := net.SplitHostPort(typed)
	if _, badPort := strconv.ParseUint(port, 10, 16); err != nil || badPort != nil {
		return "", errors.New("write :PORT for loopback, or HOST:PORT, such as 0.0.0.0:9180 for every interface")
	}
	return net.JoinHostPort(cmp.Or(host, loopback), port), nil
}
