// Package uris turns the URIs of a resource server's resources into a route table that never allows what
// Keycloak's own matching denies.
//
// Keycloak first looks for a resource whose URI is the path, in any case. Failing that, it tries the
// patterns in an order that nobody can choose, and for some patterns that order decides. A table instead
// takes the most specific row. So Import splits the paths into cells, such that the same URIs match all
// the paths of a cell. A cell becomes a row that asks about a resource only if that resource wins in every
// order. Every other cell becomes a row that denies, which keeps a wider row from serving it.
package uris
