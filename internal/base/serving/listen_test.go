package serving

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

func TestParseAddress(t *testing.T) {
	for typed, want := range map[string]string{
		":80": "127.0.0.1:80", "80": "127.0.0.1:80", "[]:80": "127.0.0.1:80", "0.0.0.0:80": "0.0.0.0:80", "[::]:80": "[::]:80",
		"localhost": "", "localhost:": "", ":65536": "", "http://localhost:80": "",
	} {
		if got, err := parseAddress(typed); got != want || (err == nil) != (want != "") {
			t.Errorf("%q: got %q, %v; want %q", typed, got, err, want)
		}
	}
}
