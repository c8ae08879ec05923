// Package guard decides whether a request to a service is served. It takes the request's
// credentials and route, asks the Authorizer, and applies report-only mode and fail-open routes.
// The HTTP middleware, the gRPC interceptors and "rbacctl serve" all use it, so they behave alike.
//
// Five packages belong with it:
//
//   - routes maps a method and a path to the resource and scope that guard them.
//   - uris makes a route table from the URIs of a realm's resources.
//   - matrix reads and lints an access matrix, which can also serve as a route table.
//   - gateway is the server of "rbacctl serve", which answers proxies.
//   - mcp guards a server of the Model Context Protocol, by the bodies of its requests.
//
// From the rest of this module, these packages may import only internal/base, internal/check,
// internal/keycloak/claims and umaauthz.
package guard
