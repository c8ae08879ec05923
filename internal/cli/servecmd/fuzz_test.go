package servecmd

import (
	"net"
	"strings"
	"testing"
)

// An address without a host would listen on every interface.
func FuzzAnAddressHasTheTypedHostOrLoopback(f *testing.F) {
	for _, seed := range []string{"9180", ":9180", "[]:1", "[::1]:0", "0.0.0.0:9180", "a:b:1", ":65536"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, typed string) {
		address, err := parseAddress(typed)
		if err != nil {
			return
		}
		if host, _, err := net.SplitHostPort(address); err != nil || host == "" || (host != loopback && !strings.Contains(typed, host)) {
			t.Errorf("%q became %q, %v", typed, address, err)
		}
	})
}
