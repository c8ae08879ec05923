package personas

import (
	"cmp"
	"fmt"
	"path/filepath"

	"github.com/umaauthz/rbac/internal/base/yamlfile"
)

const maxFileSize = 1 << 20

// A secret is given inline, in a file or in a variable. The zero value means that none was given.
type secret struct {
	label             string // where it was asked for, for errors
	inline, file, env string
}

func (s secret) given() bool { return s != secret{} }

// An entry says how a persona gets its token.
type entry struct {
	name                          string
	anonymous                     bool
	username, clientID, scope     string
	password, clientSecret, token secret
}

func readFile(path string) ([]entry, error) {
	root, err := yamlfile.Read(path, maxFileSize)
	if err != nil {
		return nil, err
	}
	absolute, err := filepath.Abs(path)
	if err != nil {
		return nil, err
	}
	entries, err := decode(root, filepath.Dir(absolute))
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return entries, nil
}

func decode(root *yamlfile.Node, dir string) ([]entry, error) {
	if err := cmp.Or(root.NeedVersion(1), root.Only("version", "personas")); err != nil {
		return nil, err
	}
	list, err := root.Need("personas")
	if err != nil {
		return nil, err
	}
	fields, err := list.Fields()
	if err != nil {
		return nil, err
	}
	entries := make([]entry, len(fields))
	for i, field := range fields {
		d := entryDecoder{Field: field, dir: dir}
		if entries[i] = d.entry(); d.err != nil {
			return nil, d.err
		}
	}
	return entries, nil
}

// An entryDecoder keeps its first error.
type entryDecoder struct {
	yamlfile.Field
	dir string
	err error
}

func (d *entryDecoder) fail(format string, args ...any) {
	d.err = cmp.Or(d.err, yamlfile.Errorf(d.Line, "persona %.60q %s", d.Name, fmt.Sprintf(format, args...)))
}

func (d *entryDecoder) entry() entry {
	d.err = d.Value.Only("username", "password", "password_file", "password_env",
		"client_id", "client_secret", "client_secret_file", "client_secret_env", "scope",
		"token", "token_file", "token_env", "anonymous")
	e := entry{
		name: d.Name, username: d.text("username"), clientID: d.text("client_id"), scope: d.text("scope"),
		password: d.secret("password"), clientSecret: d.secret("client_secret"), token: d.secret("token"),
	}
	if node := d.Value.Get("anonymous"); node != nil && d.err == nil {
		e.anonymous, d.err = node.Bool()
	}
	logsIn := e.password.given() || e.clientSecret.given() || e.username != ""
	switch {
	case e.name == "":
		d.fail("needs a name")
	case e.anonymous && (logsIn || e.token.given()), e.token.given() && logsIn:
		d.fail("must have either a login, a token or anonymous: true, not several")
	case e.username != "" && !e.password.given(): // It must not log in as the client's service account.
		d.fail("has a username but no password, password_file or password_env")
	case e.password.given():
		e.username = cmp.Or(e.username, e.name)
	case e.clientSecret.given():
		e.clientID = cmp.Or(e.clientID, e.name)
	case !e.anonymous && !e.token.given():
		d.fail("needs a password, a client_secret or a token, each inline or with _file or _env")
	}
	return e
}

func (d *entryDecoder) text(name string) string {
	node := d.Value.Get(name)
	if node == nil {
		return ""
	}
	text, err := node.Text()
	if d.err = cmp.Or(d.err, err); text == "" {
		d.fail("has an empty %s", name)
	}
	return text
}

func (d *entryDecoder) secret(name string) secret {
	s := secret{inline: d.text(name), file: d.text(name + "_file"), env: d.text(name + "_env")}
	if !s.given() {
		return s
	}
	if cmp.Or(s.inline, s.file, s.env) != s.inline+s.file+s.env {
		d.fail("must have only one of %[1]s, %[1]s_file and %[1]s_env", name)
	}
	if s.file != "" && !filepath.IsAbs(s.file) {
		s.file = filepath.Join(d.dir, s.file)
	}
	s.label = fmt.Sprintf("the %s of persona %.60q", name, d.Name)
	return s
}
