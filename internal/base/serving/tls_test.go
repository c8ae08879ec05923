package serving_test

import (
	"bytes"
	"crypto/tls"
	"io"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/umaauthz/rbac/internal/base/serving"
	"github.com/umaauthz/rbac/internal/dev/testenv"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

type oneConn struct {
	net.Listener
	conn net.Conn
}

func (l oneConn) Accept() (net.Conn, error) { return l.conn, nil }

// connect returns the client's end of a connection, whose server reads until that is closed.
func connect(c *serving.Certificate) net.Conn {
	client, raw := net.Pipe()
	server, _ := c.Secure(oneConn{conn: raw}, serving.HTTP).Accept()
	go func() {
		_, _ = io.Copy(io.Discard, server)
		_ = raw.Close()
	}()
	return client
}

func shakeHands(c *serving.Certificate, config *tls.Config) error {
	conn := connect(c)
	defer conn.Close()
	return tls.Client(conn, config).Handshake()
}

func TestPEMFiles(t *testing.T) {
	good, other := testenv.NewCertificate(t), testenv.NewCertificate(t)
	secret := strings.Split(good.Key, "\n")[1]
	windows := func(text string) string { return "\ufeff" + strings.ReplaceAll(text, "\n", "\r\n") }
	for name, c := range map[string]struct{ cert, key, want string }{
		"Windows":     {windows(good.Cert) + windows(other.Cert), windows(good.Key), ""},
		"indented":    {"Bag Attributes\n  " + strings.ReplaceAll(good.Cert, "\n", " \n  "), strings.TrimSpace(good.Key), ""},
		"one file":    {good.Key + good.Cert, good.Key + good.Cert, ""},
		"mismatched":  {other.Cert, good.Key, "does not match"},
		"switched":    {good.Key, good.Cert, "switched"},
		"half chain":  {good.Cert + other.Cert[:100], good.Key, "cut short"},
		"one line":    {good.Cert, strings.ReplaceAll(good.Key, "\n", " "), "damaged"},
		"empty":       {"", good.Key, "--tls-cert-file takes a PEM file"},
		"no markers":  {good.Cert, secret, "--tls-key-file takes a PEM file"},
		"passphrase":  {good.Cert, strings.ReplaceAll(good.Key, "PRIVATE", "ENCRYPTED PRIVATE"), "passphrase"},
		"junk issuer": {good.Cert + strings.ReplaceAll(other.Key, "PRIVATE KEY", "CERTIFICATE"), good.Key, "x509"},
	} {
		check(t, os.WriteFile(good.CertFile, []byte(c.cert), 0o600))
		check(t, os.WriteFile(good.KeyFile, []byte(c.key), 0o600))
		loaded, err := serving.LoadCertificate(good.CertFile, good.KeyFile, slog.New(slog.DiscardHandler))
		if err == nil {
			err = shakeHands(loaded, good.Client)
		}
		if (err == nil) != (c.want == "") || err != nil && (!strings.Contains(err.Error(), c.want) || strings.Contains(err.Error(), secret)) {
			t.Errorf("%s: got %v, want %q", name, err, c.want)
		}
	}
	if _, err := serving.LoadCertificate(other.CertFile, good.Key, slog.Default()); err == nil || strings.Contains(err.Error(), secret) {
		t.Errorf("a key in place of its path: %v", err)
	}
}

func TestRenewal(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		first, second, third := testenv.NewCertificate(t), testenv.NewCertificate(t), testenv.NewCertificate(t)
		data := filepath.Join(t.TempDir(), "..data") // as in a Kubernetes Secret
		check(t, os.Symlink(first.Dir, data))
		var log bytes.Buffer
		c, err := serving.LoadCertificate(data+"/tls.crt", data+"/tls.key", slog.New(slog.NewTextHandler(&log, nil)))
		check(t, err)
		go c.Follow(t.Context())
		after := func(seconds time.Duration, served testenv.Certificate, warnings int) {
			t.Helper()
			time.Sleep(seconds * time.Second)
			synctest.Wait()
			check(t, shakeHands(c, served.Client))
			if strings.Count(log.String(), "level=WARN") != warnings || c.FailedReloads() != uint64(warnings) {
				t.Fatalf("want %d warnings and failures, counted %d:\n%s", warnings, c.FailedReloads(), &log)
			}
		}
		check(t, os.Symlink(second.Dir, data+".new"))
		check(t, os.Rename(data+".new", data))
		after(1, second, 0)
		check(t, os.WriteFile(second.CertFile, []byte(third.Cert), 0o600))
		after(1, second, 0)
		check(t, os.WriteFile(second.KeyFile, []byte(third.Key), 0o600))
		after(5, third, 0)
		check(t, os.WriteFile(second.CertFile, []byte(first.Cert), 0o600))
		after(20, third, 1)
		check(t, os.WriteFile(second.KeyFile, []byte(first.Key[:90]), 0o600))
		after(20, third, 2)
		check(t, os.WriteFile(second.KeyFile, []byte(first.Key), 0o600))
		after(1, first, 2)
	})
}

func TestHandshakes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		files := testenv.NewCertificate(t)
		c, err := serving.LoadCertificate(files.CertFile, files.KeyFile, slog.New(slog.DiscardHandler))
		check(t, err)
		for version, taken := range map[uint16]bool{tls.VersionTLS11: false, tls.VersionTLS12: true, tls.VersionTLS13: true} {
			config := files.Client.Clone()
			config.MinVersion, config.MaxVersion = version, version
			if err := shakeHands(c, config); (err == nil) != taken {
				t.Errorf("%s: %v", tls.VersionName(version), err)
			}
		}
		began := time.Now()
		if _, _ = io.ReadAll(connect(c)); time.Since(began) != serving.ReadTimeout {
			t.Errorf("a silent client was kept for %s", time.Since(began))
		}
	})
}
