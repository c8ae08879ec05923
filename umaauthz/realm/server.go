package realm

import (
	"context"
	"net/http"

	"github.com/umaauthz/rbac/internal/keycloak"
	"github.com/umaauthz/rbac/internal/realm/admin"
)

// A Server tells [Fetch] where Keycloak runs and how to use its admin API.
type Server struct {
	// URL is Keycloak's base URL. Set Host only if the Host header must differ from the URL's host.
	URL, Host string
	// CAFile is the path of a PEM file with certificates to trust in addition to the system's.
	CAFile string
	// HTTPClient is optional. Its cookie jar is not used, and redirects are not followed.
	HTTPClient *http.Client
	// Token returns the access token of an admin who has the roles view-realm, view-users and
	// view-clients. Fetch calls it at the start, and again whenever Keycloak refuses the token.
	Token func(context.Context) (string, error)
}

// Fetch is like [Load], but reads the realm named opts.Realm from a running server. It sends only
// GET requests. If the admin may not see the whole realm, the error names the missing role. The
// result is a snapshot, which later changes on the server do not affect.
func Fetch(ctx context.Context, server Server, opts Options) (*Realm, error) {
	file, err := admin.Read(ctx, admin.Options{
		Options: keycloak.Options{URL: server.URL, Realm: opts.Realm, Host: server.Host, CAFile: server.CAFile, HTTPClient: server.HTTPClient},
		Token:   server.Token, Client: opts.Client,
	})
	if err != nil {
		return nil, err
	}
	return compile("realm "+file.Name, file, opts)
}
