package httpx

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"strings"
	"syscall"

	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/internal/base/textfile"
)

// ErrOutage is the one error that opens the fallback. Package umaauthz exports it.
var ErrOutage = errors.New("outage")

// Outage returns an error that wraps ErrOutage.
func Outage(format string, args ...any) error {
	return fmt.Errorf("%w: %s", ErrOutage, fmt.Sprintf(format, args...))
}

// Explain turns the failure of a request into an outage, or into an error that names
// the setting to check. Only failures known to mean "down" are an outage.
func Explain(err error, server, urlSetting string) error {
	var (
		request     *url.Error
		certificate *tls.CertificateVerificationError
		notTLS      tls.RecordHeaderError
		network     *net.OpError
		timeout     net.Error
	)
	if errors.As(err, &request) {
		err = request.Err
	}
	switch {
	case errors.Is(err, ErrOutage), errors.Is(err, context.Canceled):
		return err
	case errors.As(err, &certificate):
		return fmt.Errorf("%s's certificate was refused (%w); check %s and %s", server, certificate.Err, settings.CAFile, urlSetting)
	case errors.As(err, &notTLS), errors.Is(err, http.ErrSchemeMismatch):
		return fmt.Errorf("%s does not speak HTTPS at that address; check %s", server, urlSetting)
	case errors.As(err, &network) && strings.HasSuffix(network.Op, " error"): // a TLS alert
		return fmt.Errorf("%s refused the TLS handshake (%w); check %s", server, err, urlSetting)
	case strings.Contains(err.Error(), "ENHANCE_YOUR_CALM"): // HTTP/2's 429, which a caller can provoke
		return fmt.Errorf("%s asks for fewer requests; try again later", server)
	case errors.As(err, &timeout) && timeout.Timeout():
		return Outage("%s did not answer in time (%s)", server, settings.Timeout)
	case network != nil, dropped(err):
		return Outage("%s cannot be reached: %v", server, err)
	}
	return fmt.Errorf("%s gave no usable reply (%w); check %s", server, err, urlSetting)
}

// dropped reports whether the other side closed or reset the connection.
func dropped(err error) bool {
	for _, cause := range []error{io.EOF, io.ErrUnexpectedEOF, syscall.ECONNRESET, syscall.EPIPE, net.ErrClosed} {
		if errors.Is(err, cause) {
			return true
		}
	}
	// net/http exports no value for these.
	for _, text := range []string{"server closed idle connection", "server sent GOAWAY", "client connection lost", "stream error: stream ID"} {
		if strings.Contains(err.Error(), text) {
			return true
		}
	}
	return false
}

// ReadBody reads and closes a reply of limit bytes at most. On an error it also returns what did arrive.
func ReadBody(body io.ReadCloser, limit int64) ([]byte, error) {
	defer func() { _ = body.Close() }()
	data, err := io.ReadAll(io.LimitReader(body, limit+1))
	if int64(len(data)) > limit {
		return data[:limit], fmt.Errorf("the reply is larger than %s", textfile.Size(limit))
	}
	return data, err
}
