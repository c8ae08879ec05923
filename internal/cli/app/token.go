package app

import (
	"encoding/json"
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/umaauthz/rbac/internal/base/safetext"
	"github.com/umaauthz/rbac/internal/base/settings"
)

const (
	flagToken     = "token"
	flagTokenFile = "token-file"
	// maxTokenFile is far above the library's limit, so that an oversized token is an audited denial.
	maxTokenFile = 8 << 20
)

// ErrNoToken is Token's error when no flag or variable gives one.
var ErrNoToken = errors.New("no token: use --token-file, RBAC_TOKEN or --token; 'rbacctl token' gets one")

// TokenFlags adds the flags that Token reads.
func TokenFlags(cmd *cobra.Command) {
	OnceFlag(cmd, new(string), flagTokenFile, "read the access token from this `file`; - is standard input (default $"+settings.Token+")")
	OnceFlag(cmd, new(string), flagToken, "the access `token` itself, which other users of this machine can see")
}

// Token returns the raw access token from --token-file or --token, else from RBAC_TOKEN.
func (a *App) Token(cmd *cobra.Command) (string, error) {
	file, flag := cmd.Flags().Lookup(flagTokenFile), cmd.Flags().Lookup(flagToken)
	source, text := settings.Token, a.Getenv(settings.Token)
	switch {
	case file.Changed && flag.Changed:
		return "", UsageError(cmd, "give --token-file or --token, not both")
	case file.Changed:
		source = "--" + flagTokenFile
		raw, err := a.ReadText(cmd.Context(), source, file.Value.String(), maxTokenFile)
		if err != nil {
			return "", err
		}
		text = string(raw)
	case flag.Changed:
		source, text = "--"+flagToken, flag.Value.String()
	case text == "":
		return "", ErrNoToken
	}
	token, err := ParseToken(text)
	if err != nil {
		return "", fmt.Errorf("%s %w", source, err)
	}
	a.secrets.add(token)
	return token, nil
}

// ParseToken finds the token in what people paste: a header, a quoted string or Keycloak's whole
// reply. It does not check the token. Its errors are written to follow the name of the source, as in
// "--token-file holds no token".
func ParseToken(text string) (string, error) {
	text = unquote(text)
	if strings.HasPrefix(text, "{") {
		return tokenFromReply(text)
	}
	text = unquote(trimPrefixFold(text, "authorization:"))
	if rest := trimPrefixFold(text, "bearer"); rest == "" || rest != strings.TrimLeft(rest, " \t\u00a0") {
		text = unquote(rest)
	}
	switch text {
	case "":
		return "", errors.New("holds no token; 'rbacctl token' gets one")
	case "null":
		return "", errors.New(`holds "null", which jq prints when a login has failed; 'rbacctl token' says why it fails`)
	}
	return text, nil
}

func tokenFromReply(text string) (string, error) {
	var reply struct {
		AccessToken string `json:"access_token"`
		Error       string `json:"error"`
		Description string `json:"error_description"`
	}
	if json.Unmarshal([]byte(text), &reply) != nil { // Its error may quote the text.
		return "", errors.New("starts like JSON but is not a valid token reply; give Keycloak's whole reply, or the token alone")
	}
	if reply.Error != "" {
		const longest = 200
		return "", fmt.Errorf("holds Keycloak's refusal, not a token: %s; 'rbacctl token' says what to do about it",
			safetext.Cut(strings.TrimSuffix(reply.Error+": "+reply.Description, ": "), longest))
	}
	if token := strings.TrimSpace(reply.AccessToken); token != "" {
		return token, nil
	}
	return "", errors.New(`is JSON without an "access_token"; give Keycloak's whole reply, or the token alone`)
}

func unquote(text string) string {
	text = strings.TrimSpace(text)
	for _, quotes := range [][2]string{{`"`, `"`}, {"'", "'"}, {"“", "”"}, {"‘", "’"}} {
		if rest, ok := strings.CutPrefix(text, quotes[0]); ok {
			if inner, ok := strings.CutSuffix(rest, quotes[1]); ok {
				return strings.TrimSpace(inner)
			}
		}
	}
	return text
}

func trimPrefixFold(text, prefix string) string {
	if len(text) >= len(prefix) && strings.EqualFold(text[:len(prefix)], prefix) {
		return text[len(prefix):]
	}
	return text
}

// refuseStrayToken refuses a token that was given in the wrong place. It would otherwise be treated
// as a name, and end up in a report or the audit trail.
func refuseStrayToken(cmd *cobra.Command, args []string) error {
	var place string
	for i, arg := range args {
		if holdsJWT(arg) {
			place = fmt.Sprintf("argument %d", i+1)
		}
	}
	cmd.Flags().Visit(func(flag *pflag.Flag) {
		if flag.Name != flagToken && holdsJWT(flag.Value.String()) {
			place = "the value of --" + flag.Name
		}
	})
	if place == "" {
		return nil
	}
	return UsageError(cmd, "%s looks like a token, which belongs in a file for --token-file, in %s or after --token", place, settings.Token)
}

// holdsJWT also requires the dots of a JWT, because a cursor or an id may be base64 JSON too.
func holdsJWT(text string) bool {
	return strings.Count(text, ".") >= 2 && safetext.Redact(text) != text
}
