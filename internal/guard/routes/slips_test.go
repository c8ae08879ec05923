package routes_test

import (
	"log/slog"
	"strings"
	"testing"

	"github.com/umaauthz/rbac/internal/guard/routes"
)

func warnings(table *routes.Table) string {
	var log strings.Builder
	table.Warn(slog.New(slog.NewTextHandler(&log, nil)))
	return log.String()
}

func TestSlips(t *testing.T) {
	const (
		wide     = `{path: "/a/{rest...}", resource: r, scope: weak}|`
		admin    = `resource: r, scope: admin}`
		put      = `{method: PUT, path: "/a/{id}", ` + admin + "|"
		putToken = `{method: PUT, path: "/a/{id}", authenticated: true}|`
	)
	// Each case has rows, a part of the warning, and what some methods get for /a/b.
	for _, c := range [][3]string{
		{wide + `{method: PTACH, path: /a/b, ` + admin, "did you mean PATCH?", "PATCH=refused GET=r#weak PTACH=r#admin"},
		{wide + `{path: /a/b, resource: r, scopes: {GET: view, delte: admin}}`, "line 4", "DELETE=refused GET=r#view PUT=r#weak"},
		{wide + `{method: GTE, path: "/a/{id}", ` + admin, "mean GET?", "GET=refused HEAD=refused PUT=r#weak"},
		{wide + `{method: POT, path: /a/b, ` + admin, "POST or PUT", "POST=refused PUT=refused GET=r#weak"},
		{wide + `{method: READ, path: /a/b, ` + admin, "not a known", "GET=refused DELETE=refused"},
		{wide + `{path: /a/b, resource: r, scopes: {GET: view, DEL: admin}}`, "not a known", "DELETE=refused GET=r#view HEAD=r#view"},
		{`{path: /a/b, public: true}|{method: PSOT, path: /a/b, ` + admin, "POST", "POST=refused GET=public"},
		{wide + `{method: GTE, path: /a/b, public: true}`, "GET", "GET=r#weak"},
		{wide + `{path: /a/b, resource: r, scopes: {propfind: admin, PURGE: admin}}`, "", "PROPFIND=r#admin PURGE=r#admin GET=r#weak"},
		{wide + `{method: update, path: /a/b, ` + admin, "did you mean PUT or PATCH?", "UPDATE=r#admin PUT=r#weak"},

		{`{method: PATCH, path: "/a/{x}", resource: r, scope: weak}|{method: PTACH, path: "/{y}/b", ` + admin, "PATCH", "PATCH=refused"},
		{`{method: PATCH, path: "/{y}/b", resource: r, scope: weak}|{method: PTACH, path: "/a/{x}", ` + admin, "PATCH", "PATCH=refused"},
		{`{method: GET, path: "/a/{rest...}", public: true}|{method: READ, path: "/{y}/b", ` + admin, "not a known", "GET=refused HEAD=refused"},
		{`{method: PATCH, path: /a/b, resource: r, scope: weak}|{method: PTACH, path: /a/b, ` + admin, "PATCH", "PATCH=refused"},
		{`{method: PATCH, path: /a/b, resource: r, scope: weak}|{method: PTACH, path: "/{y}/b", ` + admin, "PATCH", "PATCH=r#weak"},
		{`{method: PATCH, path: "/a/{x}", resource: r, scope: weak}|{method: PTACH, path: "/{y}/c", ` + admin, "PATCH", "PATCH=r#weak"},
		{`{path: /a/b, public: true}|{method: PUT, path: "/a/{x}", public: true}|{method: PTU, path: "/{y}/b", ` + admin, "PUT", "PUT=refused GET=public"},

		{put + `{path: /a/b, public: true}`, "is refused", "PUT=refused POST=public"},
		{put + `{path: /a/b, resource: r, scope: weak}`, "both rows", "PUT=r#weak+r#admin POST=r#weak"},
		{put + `{path: /a/b, fail_open: true, ` + admin, "hides line 3", "PUT=r#admin POST=r#admin+open"},
		{`{method: GET, path: "/{rest...}", ` + admin + `|{path: "/a/{rest...}", public: true}`, "for GET", "GET=refused HEAD=refused PUT=public"},
		{`{method: PTU, path: "/a/{id}", ` + admin + `|{path: /a/b, public: true}`, "PUT", "PUT=refused GET=public"},
		{put + `{method: POST, path: /a/b, public: true}`, "", "PUT=r#admin POST=public"},
		{put + `{path: /a/b, public: true}|{method: PUT, path: /a/b, public: true}`, "", "PUT=public"},
		{put + `{path: /a/b, ` + admin, "", "PUT=r#admin"},
		{put + wide + `{path: /a, public: true}`, "", "PUT=r#admin GET=r#weak"},
		{wide + `{path: /a/b, public: true}`, "", "PUT=public"},

		{put + `{path: /a/b, authenticated: true}`, "both rows", "PUT=token+r#admin POST=token"},
		{putToken + `{path: /a/b, public: true}`, "is refused", "PUT=refused POST=public"},
		{putToken + `{path: /a/b, authenticated: true}`, "", "PUT=token"},
		{putToken + `{path: /a/b, fail_open: true, ` + admin, "", "PUT=r#admin+open"},
		{`{method: PUT, path: "/a/{id}", public: true}|{path: /a/b, authenticated: true}`, "", "PUT=token"},
		{`{path: /a/b, public: true}|{method: PSOT, path: /a/b, authenticated: true}`, "POST", "POST=refused GET=public"},
		{`{path: /a/b, authenticated: true}|{method: PSOT, path: /a/b, ` + admin, "POST", "POST=refused GET=token"},
		{wide + `{method: PSOT, path: /a/b, authenticated: true}`, "POST", "POST=r#weak"},
	} {
		table := parse(t, head+"- "+strings.ReplaceAll(c[0], "|", "\n- "))
		if got := warnings(table); !strings.Contains(got, c[1]) || c[1] == "" && got != "" {
			t.Errorf("%s: warned %q, want %q", c[0], got, c[1])
		}
		for request := range strings.FieldsSeq(c[2]) {
			method, want, _ := strings.Cut(request, "=")
			got := outcome(table, method, "/a/b")
			if m, _ := table.Match(method, "/a/b"); m.Hidden != nil {
				got += "+" + m.Hidden.Resource + "#" + m.Hidden.Scope
			} else if m.FailOpen {
				got += "+open"
			}
			if got != want {
				t.Errorf("%s: %s got %s, want %s", c[0], method, got, want)
			}
		}
	}
}

func TestARowThatForgetsRPC(t *testing.T) {
	for method, want := range map[string]string{"": "refused", "method: grpc,": "refused", "method: RPC,": "r#admin", "method: GET,": "r#weak"} {
		table, err := parse(t, head+`
- {method: rpc, path: "/p.S/{method}", resource: r, scope: weak}
- {`+method+` path: /p.S/Cancel, resource: r, scope: admin}`).ForRPC()
		if err != nil {
			t.Fatal(err)
		}
		got, warned := outcome(table, "POST", "/p.S/Cancel"), strings.Contains(warnings(table), "method: rpc")
		if got != want || warned != (want == "refused") || outcome(table, "POST", "/p.S/List") != "r#weak" {
			t.Errorf("%q: got %s, warned %t; want %s", method, got, warned, want)
		}
	}
}
