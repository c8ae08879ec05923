package realm

import (
	"context"
	"net/http"

	"github.com/umaauthz/rbac/internal/keycloak"
	"github.com/umaauthz/rbac/internal/realm/admin"
)

// A Server is a running Keycloak, and the way in to its admin API.
type Server struct {
	// URL is Keycloak's base URL. Host is the Host header, if that is not the URL's.
	URL, Host string
	// CAFile holds certificates to trust beside the usual ones.
	CAFile string
	// HTTPClient may be nil. Its cookies and redirects are not used.
	HTTPClient *http.Client
	// Token gives the access token of an admin with the roles view-realm, view-users and
	// view-clients. It is called at the start, and whenever Keycloak refuses the last one.
	Token func(context.Context) (string, error)
}

// Fetch is Load for the realm opts.Realm of a running server. It sends only GET requests. It fails,
// and names the role, if the admin may not see all of the realm. Later changes do not reach the result.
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
