package authzen

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"

	"github.com/umaauthz/rbac/internal/base/httpx"
	"github.com/umaauthz/rbac/internal/base/safetext"
	"github.com/umaauthz/rbac/internal/base/settings"
)

const metadataPath = "/.well-known/authzen-configuration"

// searchEndpoint reads the address of the resource search from the server's metadata.
func (b *Backend) searchEndpoint(ctx context.Context) (string, error) {
	origin := b.base.Scheme + "://" + b.base.Host
	metadata, err := b.call(ctx, origin+metadataPath+b.base.EscapedPath(), nil)
	if store, found := strings.CutPrefix(b.base.EscapedPath(), "/stores/"); found && absent(err) {
		metadata, err = b.call(ctx, origin+metadataPath+"/"+store, nil) // OpenFGA departs from the standard here.
	}
	if absent(err) {
		return "", cannotList(server + " publishes no metadata")
	} else if err != nil {
		return "", fmt.Errorf("reading the metadata: %w", err)
	}
	endpoint, _ := metadata["search_resource_endpoint"].(string)
	identifier, _ := metadata["policy_decision_point"].(string)
	switch address, err := httpx.ParseURL(endpoint); {
	case endpoint == "":
		return "", cannotList(server + " announces no resource search")
	case strings.TrimRight(identifier, "/") != b.base.String():
		return "", fmt.Errorf("%s's metadata is that of %q, so it is not used; make that and %s the same",
			server, safetext.Cut(identifier, 200), settings.AuthZENURL)
	case err != nil, address.Scheme+"://"+address.Host != origin: // Our token and the claims would go there.
		return "", fmt.Errorf("%s announces a search that is not a plain URL at the scheme, host and port of %s, so it is not used", server, settings.AuthZENURL)
	}
	return endpoint, nil
}

func absent(err error) bool {
	refused, ok := errors.AsType[*refusal](err)
	return ok && (refused.status == http.StatusNotFound || refused.status == http.StatusNotImplemented)
}
