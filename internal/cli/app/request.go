package app

import (
	"errors"
	"fmt"
	"strings"
	"unicode/utf8"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/umaauthz/rbac/internal/base/jsonfile"
	"github.com/umaauthz/rbac/internal/check/names"
	"github.com/umaauthz/rbac/umaauthz"
)

const (
	flagAttr       = "attr"
	flagKeyScopes  = "key-scopes"
	flagClaimsFile = "claims-file"
	maxClaimsFile  = 1 << 20 // above the library's limit, which does not count indentation
)

// RequestFlags adds the flags that Request reads.
func RequestFlags(cmd *cobra.Command) {
	TokenFlags(cmd)
	OnceFlag(cmd, new(string), flagClaimsFile, "in place of a token, take the claims in this JSON `file` as true; not for the keycloak engine")
	OnceFlag(cmd, new(string), flagKeyScopes, "the comma-separated `scopes` of the caller's API key, such as 'tasks:read,agent:*'; an empty value means a key with no scopes")
	AttributeFlag(cmd)
}

// AttributeFlag adds the flag that ReadAttributes reads.
func AttributeFlag(cmd *cobra.Command) {
	cmd.Flags().StringArray(flagAttr, nil, "an attribute of the object, as `NAME=TEXT`, such as tenant_id=acme; may be repeated")
}

// Request reads the caller and everything else that affects a decision, except the pair. All
// commands build their requests here, so that they treat the flags alike.
func (a *App) Request(cmd *cobra.Command) (req umaauthz.Request, err error) {
	if req.Attributes, err = ReadAttributes(cmd); err != nil {
		return req, err
	}
	if req.APIKey, err = readAPIKey(cmd); err != nil {
		return req, err
	}
	if cmd.Flags().Changed(flagClaimsFile) {
		req.Claims, err = a.readClaims(cmd)
	} else {
		req.Token, err = a.Token(cmd)
	}
	return req, err
}

// ReadAttributes reads the command's --attr flags.
func ReadAttributes(cmd *cobra.Command) (map[string]any, error) {
	// GetStringArray goes through CSV, which drops an empty argument and rewrites line ends.
	given := cmd.Flags().Lookup(flagAttr).Value.(pflag.SliceValue).GetSlice()
	attributes := make(map[string]any, len(given))
	for _, text := range given {
		name, value, found := strings.Cut(text, "=")
		name = strings.TrimSpace(name) // With a trailing space, "tenant_id " would not count as the tenant.
		if !found || name == "" || !utf8.ValidString(text) {
			return nil, UsageError(cmd, "--attr takes NAME=TEXT in UTF-8, such as tenant_id=acme")
		}
		if earlier, twice := attributes[name]; twice && earlier != value {
			return nil, UsageError(cmd, "--attr gives %.60q twice, with different values", name)
		}
		attributes[name] = value
	}
	return attributes, nil
}

// readAPIKey returns a key even if the flag's value is empty, because an unset shell variable must
// not mean "no limit".
func readAPIKey(cmd *cobra.Command) (key *umaauthz.APIKey, err error) {
	flag := cmd.Flags().Lookup(flagKeyScopes)
	if flag.Changed {
		key = &umaauthz.APIKey{}
	}
	for scope := range strings.SplitSeq(flag.Value.String(), ",") {
		if scope = strings.TrimSpace(scope); scope == "" {
			continue
		}
		if _, err := names.ParsePattern(scope); err != nil {
			return nil, UsageError(cmd, "--key-scopes: scope %d %v", len(key.Scopes)+1, err)
		}
		key.Scopes = append(key.Scopes, scope)
	}
	return key, nil
}

func (a *App) readClaims(cmd *cobra.Command) (map[string]any, error) {
	const source = "--" + flagClaimsFile
	flags := cmd.Flags()
	if flags.Changed(flagToken) || flags.Changed(flagTokenFile) {
		return nil, UsageError(cmd, "give a token or %s, not both", source)
	}
	text, err := a.ReadText(cmd.Context(), source, flags.Lookup(flagClaimsFile).Value.String(), maxClaimsFile)
	if err != nil {
		return nil, err
	}
	if holdsJWT(string(text)) { // The token would otherwise be sent to the engine as a claim.
		return nil, errors.New(source + " holds a token; give that with --token-file")
	}
	document, err := jsonfile.Parse(text)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", source, err)
	}
	claims, _ := document.Value.(map[string]any)
	if len(claims) == 0 {
		return nil, errors.New(source + ` must hold a JSON object with claims, such as {"sub": "u1"}`)
	}
	return claims, nil
}
