package mongoaudit

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"
	"unicode/utf8"

	"go.mongodb.org/mongo-driver/v2/mongo/options"

	"github.com/umaauthz/rbac/internal/base/lazy"
	"github.com/umaauthz/rbac/internal/base/safetext"
)

const (
	plainScheme = "mongodb://"
	srvScheme   = "mongodb+srv://"
)

var (
	quotedText = lazy.Regexp(`"(\\.|[^"\\])*"`)
	// textOption matches the options whose value may hold an @. A path, unlike a name, may go on with a / after it.
	textOption = lazy.Regexp(`(?i)^(?:(?:appName|replicaSet|authSource|readPreferenceTags|gssapiServiceName|w)=(?:@[^@]*|.*@[^@/?]*)` +
		`|(?:authMechanismProperties|(?:tls|ssl)\w*(?:File|Password))=.*)$`)
	srvOption = lazy.Regexp(`(?i)\bsrv(MaxHosts|ServiceName)=[^&;]*`)
	// secretOption finds the options that carry a key's password or a session token.
	secretOption = lazy.Regexp(`(?i)(?:password=|AWS_SESSION_TOKEN(?::|%3A))([^&]+)`)
)

var errUnescaped = errors.New("the MongoDB URI's user name or password is not valid: percent-encode any of : / ? # [ ] @ % in them, " +
	"such as %40 for @ and %2F for /, and any other @ that does not come just before the host")

// checkURI finds what is wrong with a URI without asking DNS. In a broken URI any part may
// be the password, so whatever the driver's message quotes is blanked.
func checkURI(uri string) error {
	rest, srv := strings.CutPrefix(uri, srvScheme)
	if !srv {
		if rest = strings.TrimPrefix(uri, plainScheme); rest == uri {
			return errors.New("the MongoDB URI must start with " + plainScheme + " or " + srvScheme)
		}
	}
	account, address, hasAccount := strings.Cut(rest, "@")
	if !hasAccount {
		address = rest
	} else if strings.Contains(account, "/") || hasStrayAt(address) {
		return errUnescaped
	}
	if srv {
		address = srvOption().ReplaceAllString(address, "")
	}
	if rest = address; hasAccount {
		rest = account + "@" + address
	}
	if host := address[:strings.IndexAny(address+"/", "/?")]; srv && strings.ContainsAny(host, ":,") {
		return errors.New("a " + srvScheme + " URI takes one host name and no port")
	}
	if parseURI(rest) == nil {
		return nil
	}
	if hasAccount {
		address = "user:password@" + address
	}
	if err := parseURI(address); err != nil {
		cause := quotedText().ReplaceAllString(secretsOf(uri).hide(err).Error(), `"..."`)
		return fmt.Errorf("the MongoDB URI is not valid (%s); it should look like %sUSER:PASSWORD@HOST:27017/", cause, plainScheme)
	}
	return errUnescaped
}

// hasStrayAt reports whether what follows a URI's first @ holds another that may be the real end of
// the password. The driver would dial the text after the first as a host.
func hasStrayAt(address string) bool {
	path, query, _ := strings.Cut(address, "?")
	options := strings.FieldsFunc(query, func(r rune) bool { return r == '&' || r == ';' })
	return strings.Contains(path, "@") || slices.ContainsFunc(options, func(option string) bool {
		return strings.Contains(option, "@") && (!strings.Contains(path, "/") || !textOption().MatchString(option))
	})
}

func parseURI(afterScheme string) error {
	return options.Client().ApplyURI(plainScheme + afterScheme).Validate()
}

// checkNames refuses the names that MongoDB would refuse at every write.
func checkNames(database, collection string) error {
	const maxDatabase, maxNamespace = 63, 255
	if len(database) > maxDatabase || strings.ContainsAny(database, "/\\. \"$\x00") || !utf8.ValidString(database) {
		return fmt.Errorf(`the MongoDB database name must have at most %d bytes of UTF-8, and no space or any of / \ . " $`, maxDatabase)
	}
	if len(database)+1+len(collection) > maxNamespace || strings.ContainsAny(collection, "$\x00") || !utf8.ValidString(collection) ||
		strings.HasPrefix(collection, "system.") || strings.HasPrefix(collection, ".") {
		return fmt.Errorf(`the MongoDB collection name must be UTF-8 without $, start with neither "." nor "system.", `+
			"and have at most %d bytes together with the database's", maxNamespace)
	}
	return nil
}

// secrets are the parts of a URI that no message may show.
type secrets []string

func secretsOf(uri string) secrets {
	var found secrets
	_, rest, _ := strings.Cut(uri, "://")
	if account, _, ok := strings.Cut(rest, "@"); ok {
		_, password, _ := strings.Cut(account, ":")
		found = append(found, password)
	}
	for _, match := range secretOption().FindAllStringSubmatch(rest, -1) {
		found = append(found, match[1])
	}
	for _, secret := range slices.Clone(found) {
		if decoded, err := url.PathUnescape(secret); err == nil {
			found = append(found, decoded)
		}
	}
	return slices.DeleteFunc(found, func(s string) bool { return s == "" })
}

// hide returns an error with the text of err, but without the secrets. It wraps only a context's
// error, because unwrapping any other cause would reveal the secrets again.
func (s secrets) hide(err error) error {
	const maxText = 1024
	var pairs []string
	for _, secret := range s {
		pairs = append(pairs, secret, "[redacted]")
	}
	hidden := &hiddenError{text: safetext.Line(safetext.Cut(strings.NewReplacer(pairs...).Replace(err.Error()), maxText))}
	for _, cause := range []error{context.Canceled, context.DeadlineExceeded} {
		if errors.Is(err, cause) {
			hidden.cause = cause
		}
	}
	return hidden
}

type hiddenError struct {
	text  string
	cause error
}

func (e *hiddenError) Error() string { return e.text }
func (e *hiddenError) Unwrap() error { return e.cause }
