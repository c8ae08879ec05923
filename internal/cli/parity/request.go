package parity

import (
	"maps"
	"mime"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/internal/cli/parity/wire"
)

// requestShape checks that every request of the case has the form that the contract prescribes.
func (v *verdict) requestShape() {
	for i, r := range slices.Concat(v.got.requests, v.got.confirmations) {
		realm := v.trial.settings[settings.Realm]
		v.same(Request, "method", http.MethodPost, r.Method)
		v.same(Request, "path", "/realms/"+realm+"/protocol/openid-connect/token", unescaped(r.Target))
		mediaType, _, _ := mime.ParseMediaType(r.Header.Get("Content-Type"))
		v.same(Request, "content-type", "application/x-www-form-urlencoded", mediaType)
		v.same(Request, "authorization", "Bearer <the token>", v.authorization(r))
		v.same(Request, "cookie", "none", presence(r.Header["Cookie"]))
		v.form(r, i >= len(v.got.requests))
	}
}

func unescaped(target string) string {
	path, _, hasQuery := strings.Cut(target, "?")
	if plain, err := url.PathUnescape(path); err == nil {
		path = plain
	}
	if hasQuery {
		return path + "?<a query>" // It may hold a secret.
	}
	return path
}

// authorization describes the header without quoting it.
func (v *verdict) authorization(r wire.Request) string {
	values := r.Header["Authorization"]
	switch {
	case len(values) == 0:
		return "none"
	case len(values) > 1:
		return "several headers"
	case values[0] == strings.TrimSpace("Bearer "+v.question.Token):
		return "Bearer <the token>"
	case strings.HasPrefix(values[0], "Bearer "):
		return "Bearer <something else>"
	}
	return `a value that does not start with "Bearer "`
}

func presence(values []string) string {
	if len(values) == 0 {
		return "none"
	}
	return "sent"
}

// form compares the request's form fields. It never shows the value of an extra field, which is likely
// to be a client secret.
func (v *verdict) form(r wire.Request, isConfirmation bool) {
	want := map[string]string{
		"grant_type":    "urn:ietf:params:oauth:grant-type:uma-ticket",
		"audience":      v.trial.settings[settings.ResourceServerID],
		"permission":    v.question.Resource + "#" + v.question.Scope,
		"response_mode": "decision",
	}
	form, err := url.ParseQuery(r.Body)
	if err != nil || !form.Has("grant_type") {
		v.same(Request, "form", "four form fields", "a body that is no form with a grant_type")
		return
	}
	if isConfirmation || v.trial.exactScopes {
		want["response_mode"] = "permissions"
	}
	if isConfirmation && form.Has("permission") { // It may hold ids, which verdict.confirmations compares with Go's.
		form["permission"] = []string{want["permission"]}
	}
	var names []string
	for name, values := range form {
		names = append(names, slices.Repeat([]string{name}, len(values))...)
	}
	slices.Sort(names)
	wantNames := slices.Sorted(maps.Keys(want))
	v.same(Request, "form", strings.Join(wantNames, ", "), strings.Join(names, ", "))
	for _, name := range wantNames {
		if form.Has(name) {
			v.same(Request, name, want[name], form.Get(name))
		}
	}
}
