package app

import (
	"context"
	"fmt"
	"log/slog"
	"strings"
)

// logHandler writes "rbacctl: warning: message (key: value; key: value)".
type logHandler struct {
	app    *App
	group  string // ends in a dot
	fields []string
}

func (h *logHandler) Enabled(_ context.Context, level slog.Level) bool {
	return level >= slog.LevelWarn || h.app.verbose
}

func (h *logHandler) Handle(_ context.Context, record slog.Record) error {
	fields := append([]string(nil), h.fields...)
	record.Attrs(func(attr slog.Attr) bool {
		fields = appendField(fields, h.group, attr)
		return true
	})
	line := record.Message
	if len(fields) > 0 {
		line += " (" + strings.Join(fields, "; ") + ")"
	}
	_, err := fmt.Fprintf(h.app.Stderr, "rbacctl: %s%s\n", levelPrefix(record.Level), h.app.Safe(line))
	return err
}

func (h *logHandler) WithAttrs(attrs []slog.Attr) slog.Handler {
	fields := append([]string(nil), h.fields...)
	for _, attr := range attrs {
		fields = appendField(fields, h.group, attr)
	}
	return &logHandler{app: h.app, group: h.group, fields: fields}
}

func (h *logHandler) WithGroup(name string) slog.Handler {
	return &logHandler{app: h.app, group: h.group + name + ".", fields: h.fields}
}

func appendField(fields []string, group string, attr slog.Attr) []string {
	if attr.Equal(slog.Attr{}) {
		return fields
	}
	return append(fields, group+attr.Key+": "+attr.Value.Resolve().String())
}

func levelPrefix(level slog.Level) string {
	switch {
	case level >= slog.LevelError:
		return "error: "
	case level >= slog.LevelWarn:
		return "warning: "
	}
	return ""
}
