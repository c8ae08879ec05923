package recipes

import (
	"errors"
	"log"
	"net/http"

	"connectrpc.com/connect"

	"github.com/umaauthz/rbac/umaauthz"
	"github.com/umaauthz/rbac/umaauthz/httpauthz"
)

// Connect guards the procedures of a connect-go service, and refuses in the client's own protocol.
func Connect(authz *umaauthz.Authorizer, service http.Handler) (http.Handler, error) {
	routes, err := httpauthz.NewRoutes(
		httpauthz.Route{Path: "/agents.v1.AgentService/List", Resource: "dynamic_agent", Scope: "view"},
	)
	if err != nil {
		return nil, err
	}
	codes := map[int]connect.Code{
		http.StatusUnauthorized:       connect.CodeUnauthenticated,
		http.StatusForbidden:          connect.CodePermissionDenied,
		http.StatusServiceUnavailable: connect.CodeUnavailable,
	}
	writer := connect.NewErrorWriter()
	refuse := func(w http.ResponseWriter, r *http.Request, status int, d umaauthz.Decision) {
		if err := writer.Write(w, r, connect.NewError(codes[status], errors.New(string(d.Reason)))); err != nil {
			log.Print(err)
		}
	}
	return httpauthz.New(authz, httpauthz.Options{Refuse: refuse}).Protect(routes, service), nil
}
