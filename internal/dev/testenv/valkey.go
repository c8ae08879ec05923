package testenv

import (
	"context"
	"crypto/rand"
	"slices"
	"strings"
	"testing"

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
		certificate := NewCertificate(t)
		v.CertFile, v.KeyFile = certificate.CertFile, certificate.KeyFile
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
