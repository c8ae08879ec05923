package tracing

import (
	"cmp"
	"net/url"
	"os"
	"strings"
	"sync"

	"github.com/umaauthz/rbac/internal/base/safetext"
	"github.com/umaauthz/rbac/internal/cli/app"
)

// env holds the OTEL_ variables of the environment and of --env-file.
type env map[string]string

func readEnv(a *app.App) env {
	e := env{}
	for _, name := range a.SetVariables() {
		if strings.HasPrefix(name, "OTEL_") {
			e[name] = strings.TrimSpace(a.Getenv(name))
		}
	}
	return e
}

func (e env) word(name string) string { return strings.ToLower(e[name]) }

// otlp names the variable that gives one of the exporter's settings. The one for traces alone comes first.
func (e env) otlp(setting string) string {
	if name := "OTEL_EXPORTER_OTLP_TRACES_" + setting; e[name] != "" {
		return name
	}
	return "OTEL_EXPORTER_OTLP_" + setting
}

func (e env) protocol() string { return cmp.Or(e.word(e.otlp("PROTOCOL")), "http/protobuf") }

// asksForTraces departs from the standard, by which a program with no settings exports to localhost.
func (e env) asksForTraces() bool {
	exporter := e.word("OTEL_TRACES_EXPORTER")
	return e.word("OTEL_SDK_DISABLED") != "true" && exporter != "none" && (exporter != "" || e[e.otlp("ENDPOINT")] != "")
}

// safe words an error for the log. A collector's refusal may quote the key that it was sent.
func (e env) safe(err error) string {
	var secrets []string
	for header := range strings.SplitSeq(e[e.otlp("HEADERS")], ",") {
		_, value, _ := strings.Cut(header, "=")
		value, _ = url.PathUnescape(value)
		secrets = append(secrets, strings.Fields(value)...)
	}
	return safetext.Excerpt(err.Error(), 600, secrets...)
}

var lent sync.Mutex

// lend puts the variables into the process's environment until restore is called. The SDK reads its
// many settings from there alone, so this is how those of --env-file reach it.
func (e env) lend() (restore func()) {
	lent.Lock()
	before := map[string]string{}
	for name, value := range e {
		before[name] = os.Getenv(name)
		_ = os.Setenv(name, value)
	}
	return func() {
		defer lent.Unlock()
		for name, value := range before {
			if value == "" {
				_ = os.Unsetenv(name)
			} else {
				_ = os.Setenv(name, value)
			}
		}
	}
}
