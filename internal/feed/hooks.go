package feed

import (
	"context"

	"github.com/umaauthz/rbac/internal/check/names"
	"github.com/umaauthz/rbac/internal/keycloak"
	"github.com/umaauthz/rbac/internal/keycloak/claims"
)

// Local is nil unless the program links package local, which keeps the evaluator out of the other
// programs.
var Local interface {
	// Read copies a resource server's rules from Keycloak. Equal rules give equal bytes.
	Read(ctx context.Context, server keycloak.Options, token func(context.Context) (string, error), resourceServer string) ([]byte, error)
	Compile(rules []byte) (Rulebook, error)
	// Holder prepares a verified token's claims for any number of decisions, by any Rulebook.
	Holder(token claims.Set) Holder
}

// A Holder is a token's claims in the evaluator's own form, which only a Rulebook can read.
type Holder any

// A Rulebook is a compiled copy of the rules. It is safe for concurrent use.
type Rulebook interface {
	// Decide answers as Keycloak would for a live session, or reports that it is not certain.
	Decide(Holder, names.Pair) (allowed, certain bool)
}

// StreamOptions say which stream to read.
type StreamOptions struct {
	URL                   string
	CAFile                string
	Realm, ResourceServer string
	PublicKeys            []string
}

// OpenStream checks the options, and sends nothing. It is nil unless the program links package
// stream, which keeps Valkey's client out of the other programs.
var OpenStream func(StreamOptions) (Source, error)
