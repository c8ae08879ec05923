// Package mcpauthz is net/http middleware that guards a server of the Model Context Protocol, tool by
// tool. It imports no SDK, so it suits any of them:
//
//	rules, err := mcpauthz.LoadRules("mcp.yaml")
//	if err != nil {
//		return err
//	}
//	server := &http.Server{Addr: ":8080", Handler: mcpauthz.Protect(rules, mcpHandler)}
//
// It tells clients where to log in, checks each call against the rules, and leaves out of lists what the
// caller may not use. Whatever the rules do not list is denied. See docs/mcp.md.
//
// Inside a tool's handler, [CallerFrom] tells who is calling, and [Check] asks about another pair.
package mcpauthz

import (
	"log/slog"
	"net/http"
	"os"
	"strings"

	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/internal/check/names"
	"github.com/umaauthz/rbac/internal/guard"
	"github.com/umaauthz/rbac/internal/guard/mcp"
	"github.com/umaauthz/rbac/internal/guard/mcp/rules"
	"github.com/umaauthz/rbac/umaauthz"
)

// Rules say which resource and scope guard each tool, prompt and resource. They never change, so they
// can be shared.
type Rules struct{ rules *rules.Rules }

// LoadRules reads a rules file, in YAML or JSON.
func LoadRules(path string) (*Rules, error) { return wrap(rules.Load(path)) }

// ParseRules is like [LoadRules], but takes the file's content, which may be embedded in the program.
func ParseRules(data []byte) (*Rules, error) { return wrap(rules.Parse(data)) }

func wrap(r *rules.Rules, err error) (*Rules, error) {
	if err != nil {
		return nil, err
	}
	return &Rules{r}, nil
}

// Options change how a Guard answers. With the zero value, it refuses every request that is not allowed.
type Options struct {
	// ReportOnly serves every request unchanged, even one without a token, and logs those that would have
	// been refused. Use it to try out the rules; it protects nothing.
	ReportOnly bool

	// SessionKey is a secret of at least 16 bytes, with which the guard ties sessions and tasks to their
	// owners. Give all replicas the same one. The default is the variable RBAC_MCP_SESSION_KEY, or else a
	// random key, with which sessions and tasks are good only in this process.
	SessionKey []byte
}

// A Guard makes middleware.
type Guard struct{ options mcp.Options }

// New returns a Guard that asks the given Authorizer, or [umaauthz.Default] if that is nil. If the
// default one is badly configured, every request gets 503.
func New(authorizer *umaauthz.Authorizer, options Options) *Guard {
	key := string(options.SessionKey)
	if key == "" {
		key = strings.TrimSpace(os.Getenv(settings.MCPSessionKey))
	}
	return &Guard{mcp.Options{Authorizer: authorizer, ReportOnly: options.ReportOnly, Key: []byte(key)}}
}

// A Handler checks each request before it passes the request on. Make one with [Protect].
type Handler struct{ guard *mcp.Guard }

// Protect is [Guard.Protect] with the process-wide Authorizer and no options.
func Protect(rules *Rules, next http.Handler) *Handler {
	return New(nil, Options{}).Protect(rules, next)
}

// Protect guards a handler of MCP's Streamable HTTP transport. The result serves the path of the rules'
// url and the paths under /.well-known/oauth-protected-resource, and answers any other with 404. So
// mount it at "/", with any other routes beside it.
func (g *Guard) Protect(rules *Rules, next http.Handler) *Handler {
	h := &Handler{mcp.New(g.options, next)}
	h.SetRules(rules)
	return h
}

// SetRules replaces the rules, and is safe to call while serving. With nil, every request is refused.
func (h *Handler) SetRules(r *Rules) {
	if r == nil || r.rules == nil {
		h.guard.SetRules(nil)
		return
	}
	if (guard.Guard{Authorizer: h.guard.Authorizer}).Asks().NameRules() == umaauthz.NameRulesContract {
		if err := r.rules.CheckNames(names.Contract); err != nil {
			slog.Warn("a row of the MCP rules will refuse everyone", "error", err)
		}
	}
	h.guard.SetRules(r.rules)
}

func (h *Handler) ServeHTTP(w http.ResponseWriter, r *http.Request) { h.guard.ServeHTTP(w, r) }
