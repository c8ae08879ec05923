package testenv

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"net"
	"os"
	"path/filepath"
	"testing"
	"time"
)

// A Certificate is a self-signed one for 127.0.0.1, saved as tls.crt and tls.key in a folder.
type Certificate struct {
	Dir, CertFile, KeyFile string
	Cert, Key              string      // as PEM
	Client                 *tls.Config // trusts this certificate alone
}

// NewCertificate makes a Certificate with a new key.
func NewCertificate(tb testing.TB) Certificate {
	tb.Helper()
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	must(tb, err)
	template := &x509.Certificate{NotAfter: time.Now().Add(time.Hour), IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}}
	certDER, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	must(tb, err)
	keyDER, err := x509.MarshalPKCS8PrivateKey(key)
	must(tb, err)
	dir := tb.TempDir()
	c := Certificate{
		Dir: dir, CertFile: filepath.Join(dir, "tls.crt"), KeyFile: filepath.Join(dir, "tls.key"),
		Cert:   string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certDER})),
		Key:    string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: keyDER})),
		Client: &tls.Config{RootCAs: x509.NewCertPool(), ServerName: "127.0.0.1"},
	}
	c.Client.RootCAs.AppendCertsFromPEM([]byte(c.Cert))
	must(tb, os.WriteFile(c.CertFile, []byte(c.Cert), 0o600))
	must(tb, os.WriteFile(c.KeyFile, []byte(c.Key), 0o600))
	return c
}

// Flags returns the arguments that make a server of rbacctl use the certificate.
func (c Certificate) Flags() []string {
	return []string{"--tls-cert-file", c.CertFile, "--tls-key-file", c.KeyFile}
}
