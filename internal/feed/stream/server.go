package stream

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/url"
	"strconv"
	"strings"

	"github.com/valkey-io/valkey-go"

	"github.com/umaauthz/rbac/internal/base/httpx"
	"github.com/umaauthz/rbac/internal/base/safetext"
	"github.com/umaauthz/rbac/internal/base/settings"
)

// A server says how to reach Valkey.
type server struct {
	address        string
	user, password string
	database       int
	tls            *tls.Config // nil for plain TCP
}

// parseServer is stricter than the client's own parser, whose URLs can turn off the check of
// certificates and whose errors repeat the password.
func parseServer(rawURL, caFile string) (*server, error) {
	u, err := url.Parse(rawURL)
	if err != nil || u.Hostname() == "" || u.RawQuery != "" || u.Fragment != "" {
		return nil, errURL
	}
	port := cmp.Or(u.Port(), "6379")
	_, badPort := strconv.ParseUint(port, 10, 16)
	database, badDatabase := strconv.ParseUint(cmp.Or(strings.TrimPrefix(u.Path, "/"), "0"), 10, 16)
	password, hasPassword := u.User.Password()
	if badPort != nil || badDatabase != nil || u.User != nil && !hasPassword {
		return nil, errURL
	}
	s := &server{address: net.JoinHostPort(u.Hostname(), port), user: u.User.Username(), password: password, database: int(database)}
	switch u.Scheme {
	case "redis", "valkey":
	case "rediss", "valkeys":
		s.tls = &tls.Config{MinVersion: tls.VersionTLS12, ServerName: u.Hostname()}
		if caFile != "" {
			if s.tls.RootCAs, err = httpx.AddRoots(nil, caFile); err != nil {
				return nil, fmt.Errorf("%s: %w", settings.CAFile, err)
			}
		}
	default:
		return nil, errURL
	}
	return s, nil
}

var errURL = errors.New(settings.SyncURL + " must have the form valkey://[[USER]:PASSWORD@]HOST[:PORT][/DATABASE], " +
	"with a percent-encoded password; valkeys:// uses TLS, and redis:// and rediss:// mean the same")

// explain words a failure for a status or a log.
func (s *server) explain(err error) string {
	text := "Valkey does not answer: " + err.Error()
	if _, refused := errors.AsType[*valkey.ValkeyError](err); refused {
		text = "Valkey refuses: " + err.Error() + "; check " + settings.SyncURL
		if strings.HasPrefix(err.Error(), "NOAUTH") {
			text = "Valkey needs a password, and " + settings.SyncURL + " has none"
		}
	} else if _, untrusted := errors.AsType[*tls.CertificateVerificationError](err); untrusted {
		text = "Valkey's certificate is not trusted: " + err.Error() + "; check " + settings.CAFile
	} else if errors.Is(err, context.DeadlineExceeded) {
		text = "Valkey does not answer in time"
	}
	return safetext.Excerpt(text, 600, s.password)
}
