package testenv

import (
	"context"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/umaauthz/rbac/internal/dev/devserver"
)

// ValkeyProcess is a Valkey that the test may break. A restart empties it.
type ValkeyProcess struct {
	*Process
	URL      string // with the password
	Password string
	CAFile   string
}

// ValkeyOption changes how PrivateValkey runs the server.
type ValkeyOption int

// The options.
const (
	WithPassword ValkeyOption = iota
	WithTLS                   // and a certificate that only CAFile vouches for
)

// PrivateValkey starts a Valkey for this test alone.
func PrivateValkey(t testing.TB, opts ...ValkeyOption) *ValkeyProcess {
	t.Helper()
	var v devserver.ValkeyOptions
	if slices.Contains(opts, WithPassword) {
		v.Password = rand.Text()
	}
	if slices.Contains(opts, WithTLS) {
		v.CertFile, v.KeyFile = loopbackCertificate(t)
	}
	p := Start(t, func(ctx context.Context, o devserver.Options) (*devserver.Server, error) {
		return devserver.StartValkey(ctx, o, v)
	})
	url := p.URL
	if v.Password != "" {
		url = strings.Replace(url, "://", "://:"+v.Password+"@", 1)
	}
	return &ValkeyProcess{Process: p, URL: url, Password: v.Password, CAFile: v.CertFile}
}

// loopbackCertificate writes a self-signed certificate for 127.0.0.1.
func loopbackCertificate(t testing.TB) (certFile, keyFile string) {
	t.Helper()
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	must(t, err)
	template := &x509.Certificate{
		IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)},
		NotBefore:   time.Now().Add(-time.Hour), NotAfter: time.Now().Add(24 * time.Hour),
	}
	template.Subject.CommonName = "test"
	cert, err := x509.CreateCertificate(rand.Reader, template, template, &key.PublicKey, key)
	must(t, err)
	private, err := x509.MarshalPKCS8PrivateKey(key)
	must(t, err)
	dir := t.TempDir()
	certFile, keyFile = filepath.Join(dir, "cert.pem"), filepath.Join(dir, "key.pem")
	must(t, os.WriteFile(certFile, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: cert}), 0o600))
	must(t, os.WriteFile(keyFile, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: private}), 0o600))
	return certFile, keyFile
}
