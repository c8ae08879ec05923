package serving

import (
	"bytes"
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/umaauthz/rbac/internal/base/textfile"
)

// The flags that name a Certificate's files.
const (
	CertFlag = "tls-cert-file"
	KeyFlag  = "tls-key-file"
)

const maxPEMBytes = 1 << 20

// A Certificate is the last valid pair that was read from a certificate's file and its key's. A nil
// Certificate stands for no TLS.
type Certificate struct {
	log     *slog.Logger
	current atomic.Pointer[tls.Certificate]
	failed  atomic.Uint64

	chain, key pemFile
	changed    bool  // since the last look
	unreported error // what was wrong at the last look
}

type pemFile struct {
	textfile.Watched
	text []byte
	err  error
}

// LoadCertificate reads two PEM files, which may be the same one. No error quotes their content.
func LoadCertificate(certFile, keyFile string, log *slog.Logger) (*Certificate, error) {
	c := &Certificate{log: log}
	c.watch(&c.chain, CertFlag, certFile)
	c.watch(&c.key, KeyFlag, keyFile)
	c.changed = false
	if err := c.adopt(); err != nil {
		return nil, err
	}
	return c, nil
}

func (c *Certificate) watch(f *pemFile, flag, path string) {
	f.Watched = textfile.Watched{Path: path, Limit: maxPEMBytes, Secret: true, Changed: func(text []byte, err error) {
		if err == nil {
			if text, err = wholePEM(text); err != nil {
				err = fmt.Errorf("%s: %w", path, err)
			}
		}
		if err != nil {
			err = fmt.Errorf("--%s takes a PEM file: %w", flag, err)
		}
		f.text, f.err, c.changed = text, err, true
	}}
	f.Load()
}

// Follow takes up renewed files until ctx ends.
func (c *Certificate) Follow(ctx context.Context) {
	if c != nil {
		textfile.FollowAll(ctx, c.look, &c.chain.Watched, &c.key.Watched)
	}
}

// FailedReloads counts the renewals that were refused, one for each warning.
func (c *Certificate) FailedReloads() uint64 { return c.failed.Load() }

// look warns only of a fault that is still there at the next look, because a renewal may write one
// file a moment before the other.
func (c *Certificate) look() {
	switch {
	case c.changed:
		c.changed, c.unreported = false, c.adopt()
	case c.unreported != nil:
		c.failed.Add(1)
		c.log.Warn("the TLS certificate was not reloaded, so the old one stays in force; fix the files", "error", c.unreported)
		c.unreported = nil
	}
}

func (c *Certificate) adopt() error {
	if err := cmp.Or(c.chain.err, c.key.err); err != nil {
		return err
	}
	pair, err := tls.X509KeyPair(c.chain.text, c.key.text)
	var leaf *x509.Certificate
	for i := len(pair.Certificate) - 1; i >= 0 && err == nil; i-- { // X509KeyPair parses only the first.
		leaf, err = x509.ParseCertificate(pair.Certificate[i])
	}
	if err != nil {
		return fmt.Errorf("--%s %s and --%s %s are no pair: %w; give the server's certificate, then its issuers, and that certificate's key",
			CertFlag, c.chain.Path, KeyFlag, c.key.Path, err)
	}
	c.current.Store(&pair)
	c.log.Info("loaded the TLS certificate", "expires", leaf.NotAfter)
	if now := time.Now(); now.After(leaf.NotAfter) || now.Before(leaf.NotBefore) {
		c.log.Warn("the TLS certificate is not valid now, so clients will refuse it; renew it, or check the clock", "from", leaf.NotBefore, "expires", leaf.NotAfter)
	}
	return nil
}

// wholePEM returns text that package pem reads in full. That package skips a block that is indented,
// damaged or cut short, so a half-written chain would pass without its issuers.
func wholePEM(text []byte) ([]byte, error) {
	var tidy []byte
	for line := range bytes.Lines(text) { // Files that were joined may each bring a byte-order mark.
		tidy = append(append(tidy, bytes.Trim(line, " \t\n\ufeff")...), '\n')
	}
	blocks := 0
	for block, rest := pem.Decode(tidy); block != nil; block, rest = pem.Decode(rest) {
		if blocks++; block.Type == "ENCRYPTED PRIVATE KEY" || block.Headers["DEK-Info"] != "" {
			return nil, errors.New("the key has a passphrase; remove it with 'openssl pkey'")
		}
	}
	switch begun := bytes.Count(tidy, []byte("-----BEGIN")); {
	case begun == 0:
		return nil, errors.New(`it has no line that starts with "-----BEGIN"`)
	case begun != blocks || bytes.Count(tidy, []byte("-----END")) != blocks:
		return nil, errors.New("a block is damaged or cut short")
	}
	return tidy, nil
}
