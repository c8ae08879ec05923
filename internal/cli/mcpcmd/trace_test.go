package mcpcmd_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/umaauthz/rbac/internal/dev/otlptest"
)

func TestACallContinuesTheTraceOfItsMessageOrElseOfItsHeaders(t *testing.T) {
	const inHeader, inMessage = "4bf92f3577b34da6a3ce929d0e0e4736", "0af7651916cd43dd8448eb211c80319c"
	env, token := standIn(t)
	collector := otlptest.New(t)
	p := startProxy(t, searchRules, append(env, "OTEL_EXPORTER_OTLP_ENDPOINT="+collector.HTTP, "RBAC_CACHE_TTL_SECONDS=0"), answerWith(emptyResult))
	for _, meta := range []string{`{}`, `{"traceparent":"00-` + inMessage + `-b7ad6b7169203331-01"}`, `{"traceparent":7}`, `{"traceparent":"junk"}`} {
		call := strings.Replace(searchCall, `"params":{`, `"params":{"_meta":`+meta+`,`, 1)
		holds(t, fetch(t, p.url+"/mcp", token, call, "Traceparent", "00-"+inHeader+"-00f067aa0ba902b7-01"), "200 ")
	}
	holds(t, fetch(t, p.url+"/mcp", token, `{"method":"ping","params":{"_meta":{"traceparent":`), "400 ")
	holds(t, fetch(t, p.url+"/mcp", token, ""), "200 ")
	p.stop()
	var traces []string
	for _, span := range collector.Spans() {
		traces = append(traces, span.Trace)
	}
	if !slices.Equal(traces, []string{inHeader, inMessage, inHeader, inHeader}) {
		t.Errorf("got the traces %v", traces)
	}
}
