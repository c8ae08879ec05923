package traceid

import (
	"context"
	"strings"
	"testing"
)

const (
	id    = "4bf92f3577b34da6a3ce929d0e0e4736"
	valid = "00-" + id + "-00f067aa0ba902b7-01"
)

func TestParse(t *testing.T) {
	later := "01" + valid[2:]
	for _, text := range []string{valid, " " + valid + "\t", later, later + "-more"} {
		if got := Parse(text); got != id {
			t.Errorf("Parse(%q) = %q", text, got)
		}
	}
	for _, text := range []string{
		"", id, valid[:54], valid + "-more", later + "0", valid + "," + valid, "ff" + valid[2:], strings.ToUpper(valid),
		strings.Replace(valid, id, strings.Repeat("0", 32), 1), valid[:36] + "0000000000000000-01",
		strings.Replace(valid, "a3", "g3", 1), strings.ReplaceAll(valid, "-", "_"), valid[:53] + "0x",
	} {
		if got := Parse(text); got != "" {
			t.Errorf("Parse(%q) = %q", text, got)
		}
	}
	if got := Parse() + Parse(valid, valid); got != "" {
		t.Errorf("no header, or two, gave %q", got)
	}
}

func TestTheTracerWinsWhereItHasATrace(t *testing.T) {
	type span struct{}
	Register(func(ctx context.Context) string { id, _ := ctx.Value(span{}).(string); return id })
	t.Cleanup(func() { tracer.Store(nil) })
	ctx := With(With(t.Context(), id), "")
	if got := From(ctx); got != id {
		t.Errorf("without a span: %q", got)
	}
	if got := From(context.WithValue(ctx, span{}, "active")); got != "active" {
		t.Errorf("with a span: %q", got)
	}
}
