// Package httpx makes the HTTP clients that call a decision server. They keep no cookies and follow no
// redirects. The package also limits the size of a reply, and decides which failures are an outage.
package httpx

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/internal/base/textfile"
)

const (
	maxCAFile     = 4 << 20
	maxIdleConns  = 256
	maxHeaderSize = 64 << 10
)

// NewClient returns a copy of base, which may be nil, without cookies and redirects.
// The certificates in caFile, if named, are trusted beside the ones that base trusts.
func NewClient(base *http.Client, caFile string) (*http.Client, error) {
	var client http.Client
	if base != nil {
		client = *base
	}
	client.Jar = nil
	client.CheckRedirect = func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	if client.Transport == nil {
		client.Transport = newTransport()
	}
	if caFile != "" {
		transport, err := withRoots(client.Transport, caFile)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", settings.CAFile, err)
		}
		client.Transport = transport
	}
	client.Transport = newRetryStale(client.Transport)
	return &client, nil
}

func newTransport() *http.Transport {
	return &http.Transport{
		Proxy:                  http.ProxyFromEnvironment,
		OnProxyConnectResponse: readProxyAnswer,
		// A dial outlives the request that started it, so it needs limits of its own.
		DialContext:            (&net.Dialer{Timeout: 30 * time.Second}).DialContext,
		TLSHandshakeTimeout:    30 * time.Second,
		ForceAttemptHTTP2:      true,
		HTTP2:                  &http.HTTP2Config{SendPingTimeout: 10 * time.Second, PingTimeout: 5 * time.Second},
		MaxIdleConnsPerHost:    maxIdleConns,
		IdleConnTimeout:        50 * time.Second,
		MaxResponseHeaderBytes: maxHeaderSize,
		DisableCompression:     true,
	}
}

// readProxyAnswer reports an outage if the proxy cannot reach the server, and an ordinary error if the
// proxy refuses the request.
func readProxyAnswer(_ context.Context, _ *url.URL, _ *http.Request, reply *http.Response) error {
	switch {
	case reply.StatusCode >= 500:
		return Outage("the proxy cannot reach it (status %d)", reply.StatusCode)
	case reply.StatusCode != http.StatusOK:
		return fmt.Errorf("the proxy refused with status %d; check HTTPS_PROXY and NO_PROXY", reply.StatusCode)
	}
	return nil
}

func withRoots(base http.RoundTripper, caFile string) (*http.Transport, error) {
	transport, ok := base.(*http.Transport)
	if !ok {
		return nil, errors.New("cannot be added to a custom http.RoundTripper; configure the certificates in the RoundTripper instead")
	}
	transport = transport.Clone()
	if transport.TLSClientConfig == nil {
		transport.TLSClientConfig = &tls.Config{MinVersion: tls.VersionTLS12}
	}
	roots, err := AddRoots(transport.TLSClientConfig.RootCAs, caFile)
	transport.TLSClientConfig.RootCAs = roots
	return transport, err
}

// AddRoots returns a copy of roots, or of the system's if that is nil, with the certificates in caFile.
func AddRoots(roots *x509.CertPool, caFile string) (*x509.CertPool, error) {
	pem, err := textfile.Read(caFile, maxCAFile)
	if err != nil {
		return nil, err
	}
	if roots != nil {
		roots = roots.Clone()
	} else if roots, err = x509.SystemCertPool(); err != nil {
		roots = x509.NewCertPool()
	}
	if !roots.AppendCertsFromPEM(pem) {
		return nil, fmt.Errorf("%s holds no PEM certificate (-----BEGIN CERTIFICATE-----)", caFile)
	}
	return roots, nil
}

// ParseURL checks the address of a server. Its errors do not repeat it: it may hold a password.
func ParseURL(raw string) (*url.URL, error) {
	address, err := url.Parse(raw)
	switch {
	case err != nil, address.Scheme != "http" && address.Scheme != "https", address.Hostname() == "":
		return nil, errors.New("must be a URL that starts with http:// or https://")
	case address.User != nil:
		return nil, errors.New("must not hold a user name or password")
	case strings.ContainsAny(raw, "?#"):
		return nil, errors.New("must not hold a query or a fragment")
	}
	return address, nil
}
