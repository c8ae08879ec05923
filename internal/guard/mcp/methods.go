package mcp

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"strings"

	"github.com/umaauthz/rbac/internal/base/textfile"
	"github.com/umaauthz/rbac/internal/check/names"
	"github.com/umaauthz/rbac/internal/guard/mcp/rules"
	"github.com/umaauthz/rbac/internal/guard/mcp/wire"
	"github.com/umaauthz/rbac/internal/guard/routes"
)

const maxSubscriptions, maxSubscriptionBytes = 1000, 256 << 10

// needs returns the pairs that the message needs. With none, a valid token is enough.
func (x *exchange) needs() ([]routes.Match, *refusal) {
	if x.r.Method != http.MethodPost {
		return nil, nil
	}
	needs, mirrored, problem := x.needsOfMethod(x.message.Field("params"))
	problem = cmp.Or(x.checkMirrors(mirrored), problem)
	if err := x.message.Err(); err != nil {
		return nil, malformed(codeInvalidParams, err.Error())
	}
	return needs, problem
}

// needsOfMethod also returns what the header Mcp-Name must say, if anything.
func (x *exchange) needsOfMethod(params *wire.Value) (needs []routes.Match, mirrored string, problem *refusal) {
	switch method := x.message.Method; method {
	case "tools/call":
		return x.toUse(rules.Tool, params.Field("name"), params.Field("arguments"))
	case "prompts/get":
		return x.toUse(rules.Prompt, params.Field("name"), params.Field("arguments"))
	case "resources/read", "resources/subscribe":
		if method == "resources/subscribe" && x.isModern() { // That revision has subscriptions/listen instead.
			return nil, "", x.unknownMethod()
		}
		return x.toUse(rules.Resource, params.Field("uri"), nil)
	case "completion/complete":
		needs, problem = x.toComplete(params.Field("ref"))
		return needs, "", problem
	case "subscriptions/listen":
		needs, problem = x.toListen(params.Field("notifications").Field("resourceSubscriptions"))
		return needs, "", problem
	case "tasks/get", "tasks/update", "tasks/cancel", "tasks/result": // The seal on the id decides.
		if mirrored = params.Field("taskId").Text(); mirrored == "" {
			problem = malformed(codeInvalidParams, `"taskId" is missing`)
		}
		return nil, mirrored, problem
	case "tools/list", "prompts/list", "resources/list", "resources/templates/list", "tasks/list": // The reply is filtered.
		return nil, "", nil
	case "initialize", "server/discover", "ping", "logging/setLevel", "resources/unsubscribe":
		return nil, "", nil
	default:
		if isResponse := method == ""; isResponse || x.message.ID == nil && strings.HasPrefix(method, "notifications/") {
			return nil, "", nil
		}
		return nil, "", x.unknownMethod()
	}
}

func (x *exchange) unknownMethod() *refusal {
	status := http.StatusOK // To a legacy client, a 404 means that its session has ended.
	if x.isModern() {
		status = http.StatusNotFound
	}
	return &refusal{status, codeMethodNotFound, "the guard does not know this method"}
}

// isModern reports whether the request is of revision 2026-07-28 or later.
func (x *exchange) isModern() bool { return x.r.Header.Get(versionHeader) >= "2026-07-28" }

func (x *exchange) toUse(kind rules.Kind, target, arguments *wire.Value) (needs []routes.Match, name string, problem *refusal) {
	if name = target.Text(); !x.caller.Known { // The request will be refused, and its audit event needs only the name.
		needs, problem = x.need(kind, name, names.Pair{}, nil)
		return needs, name, problem
	}
	pair, err := x.rules.ToUse(kind, name, func(argument string) string { return arguments.Field(argument).Text() })
	needs, problem = x.need(kind, name, pair, err)
	return needs, name, problem
}

// toComplete guards the suggestions for a prompt or a template, which can show what exists.
func (x *exchange) toComplete(ref *wire.Value) ([]routes.Match, *refusal) {
	kind, known := map[string]rules.Kind{"ref/prompt": rules.Prompt, "ref/resource": rules.Resource}[ref.Field("type").Text()]
	if !known || ref.Field("name") != nil && ref.Field("uri") != nil {
		return nil, malformed(codeInvalidParams, `"ref" must name either a prompt or a resource`)
	}
	name := ref.Field(kind.Key()).Text()
	if !x.caller.Known {
		return x.need(kind, name, names.Pair{}, nil)
	}
	pair, err := x.rules.ToSee(kind, name)
	if err == nil && pair == (names.Pair{}) {
		err = errors.New(`its row needs "list_if" for completions`)
	}
	return x.need(kind, name, pair, err)
}

func (x *exchange) toListen(list *wire.Value) (needs []routes.Match, problem *refusal) {
	uris := list.Items()
	if len(uris) > maxSubscriptions || len(list.Raw()) > maxSubscriptionBytes {
		return nil, malformed(codeInvalidParams, fmt.Sprintf("a request may subscribe to %d resources at most, in %s", maxSubscriptions, textfile.Size(maxSubscriptionBytes)))
	}
	for _, uri := range uris {
		need, _, problem := x.toUse(rules.Resource, uri, nil)
		if problem != nil {
			return nil, problem
		}
		needs = append(needs, need...)
	}
	return needs, nil
}

// need turns what the rules said of a name into a check, or a refusal.
func (x *exchange) need(kind rules.Kind, name string, pair names.Pair, err error) ([]routes.Match, *refusal) {
	if name == "" {
		return nil, malformed(codeInvalidParams, fmt.Sprintf("%q is missing", kind.Key()))
	}
	if x.label = x.message.Method + " " + withoutSecrets(kind, name); errors.Is(err, rules.ErrValue) {
		return nil, malformed(codeInvalidParams, err.Error())
	} else if err != nil {
		return nil, withStatus(http.StatusForbidden, fmt.Sprintf("this %s is refused: %v", kind, err))
	}
	return []routes.Match{{Route: x.label, Resource: pair.Resource, Scope: pair.Scope}}, nil
}

// withoutSecrets leaves out a URI's password, query and fragment.
func withoutSecrets(kind rules.Kind, name string) string {
	if kind != rules.Resource {
		return name
	}
	if end := strings.IndexAny(name, "?#"); end >= 0 {
		name = name[:end]
	}
	scheme, rest, _ := strings.Cut(name, "://")
	authority, _, _ := strings.Cut(rest, "/")
	if at := strings.LastIndexByte(authority, '@'); at >= 0 {
		return scheme + "://" + rest[at+1:]
	}
	return name
}
