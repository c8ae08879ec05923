package stream

import (
	"crypto/ed25519"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/umaauthz/rbac/internal/feed"
)

func trust(t testing.TB, keys ...ed25519.PrivateKey) []ed25519.PublicKey {
	var texts []string
	for _, key := range keys {
		texts = append(texts, PublicKey(key))
	}
	trusted, err := parsePublicKeys(texts)
	must(t, err)
	return trusted
}

const version1 = `{"version":1,"relay":"R","seq":7,"update":{"changes":[{"kind":"role","who":"u","which":"admin","at":1,"until":2001}],` +
	`"sent":"2026-01-01T00:00:01Z","from":"2025-12-31T23:00:00Z","through":"2026-01-01T00:00:00Z","skew":5,` +
	`"fault":{"state":"down","detail":"d"},"rules":{"read":"2026-01-01T00:00:00Z","data":"e30="},"rulesError":"e"},` +
	`"digest":"44","position":"1-0","since":"2025-12-31T23:00:00Z"}`

var version1Time = time.Date(2026, 1, 1, 0, 0, 1, 0, time.UTC)

// Relays and replicas are upgraded at different times, so these bytes must keep their meaning.
func TestVersion1OfTheFormat(t *testing.T) {
	sealed := string(ed25519.Sign(testKey, []byte("umaauthz feed\x00umaauthz:a%3Ab:api:feed\x00"+version1))) + version1
	key := streamKey("a:b", "api")
	m, err := unseal(trust(t, otherKey, testKey), key, sealed, version1Time)
	must(t, err)
	if again, err := seal(testKey, key, m); err != nil || again != sealed {
		t.Errorf("got %q, %v", again, err)
	}
}

func FuzzUnseal(f *testing.F) {
	for _, seed := range []string{version1, "", "null", `{"version":1,"seq":18446744073709551615,"update":{"sent":"2026-01-01T00:00:01Z","rules":{}}}`} {
		f.Add(seed)
	}
	trusted := trust(f, testKey)
	f.Fuzz(func(t *testing.T, body string) {
		if _, err := unseal(trusted, testStream, strings.Repeat("\x00", ed25519.SignatureSize)+body, version1Time); err == nil {
			t.Fatal("an unsigned message was accepted")
		}
		m, err := unseal(trusted, testStream, string(ed25519.Sign(testKey, signedBytes(testStream, []byte(body))))+body, version1Time)
		if err != nil {
			return
		}
		follower := newFollower(func(u feed.Update) {
			if !u.Through.IsZero() || u.Rules != nil {
				t.Errorf("one message alone vouched: %+v", u)
			}
		}, version1Time)
		if c := follower.take(m, version1Time); c != nil {
			follower.resume(c, m)
			follower.take(m, version1Time)
		}
	})
}

func TestOpenRefusesBadOptionsWithoutRepeatingThem(t *testing.T) {
	good := []string{PublicKey(testKey)}
	for _, url := range []string{
		"", "hunter2", "http://:hunter2@h", "valkey://:hunter2@", "valkey://:hunter2@h:99999", "valkey://:hunter2@h/x", "valkey://:hunter2%zz@h",
		"valkey://:hunter2#@h", "valkey://hunter2@h", "valkeys://:hunter2@h?skip_verify", "unix:///hunter2",
	} {
		if _, err := Open(feed.StreamOptions{URL: url, PublicKeys: good}); err == nil || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%s: %v", url, err)
		}
	}
	for _, keys := range [][]string{nil, {"hunter2"}, {good[0], good[0][4:]}, {strings.Repeat("A", 43) + "="}, slices.Repeat(good, maxPublicKeys+1)} {
		if _, err := Open(feed.StreamOptions{URL: "valkey://h", PublicKeys: keys}); err == nil || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%q: %v", keys, err)
		}
	}
	if _, err := Open(feed.StreamOptions{URL: "valkeys://h", CAFile: filepath.Join(t.TempDir(), "none"), PublicKeys: good}); err == nil {
		t.Error("a missing CA file was accepted")
	}
}

// The key is the example of RFC 8410, which is in the form that OpenSSL writes.
func TestReadKey(t *testing.T) {
	path := filepath.Join(t.TempDir(), "key.pem")
	const body = "MC4CAQAwBQYDK2VwBCIEINTuctv5E1hK1bbY8fdp+K06/nwoy/HU++CXqI9EdVhC"
	for text, want := range map[string]string{body: "Gb9ECWmEzf6FQbrBZ9w7lshQhqowtrbLDFw4rXAxZuE=", body[:20]: ""} {
		must(t, os.WriteFile(path, []byte("-----BEGIN "+pemType+"-----\r\n"+text+"\r\n-----END "+pemType+"-----\r\n"), 0o600))
		if key, err := ReadKey(path); (err != nil) != (want == "") || err == nil && PublicKey(key) != want {
			t.Errorf("%s: got %v", text, err)
		}
	}
}
