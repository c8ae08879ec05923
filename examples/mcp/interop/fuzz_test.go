package interop

import (
	"fmt"
	"strings"
	"testing"
)

func request(method, params string) string {
	return fmt.Sprintf(`{"jsonrpc":"2.0","id":1,"method":%q,"params":{%s}}`, method, params)
}

var plainRequests = []string{
	request("tools/call", `"name":"a","arguments":{"kinds":"x"}`),
	request("tools/call", `"n\u0061me":"\u0062","arguments":{"k\u0069nds":"\ud83d\ude00"}`),
	request("prompts/get", `"name":"a","arguments":{"kinds":"x"}`),
	request("resources/read", `"uri":"file:///a"`),
	request("resources/subscribe", `"uri":"file:\/\/\/a"`),
	request("completion/complete", `"ref":{"type":"ref/prompt","name":"a"},"argument":{"name":"b","value":""}`),
	request("completion/complete", `"ref":{"type":"ref/resource","uri":"file:///{a}"},"argument":{"name":"a","value":""}`),
	request("tasks/get", `"taskId":"a"`),
	request("tasks/result", `"taskId":"a"`),
	request("tasks/cancel", `"taskId":"a"`),
}

func traps() []string {
	call := plainRequests[0]
	traps := []string{
		call + " text", call + call, "[" + call + "]", "\ufeff" + call, call[:len(call)-1], "\x1f\x8b\x08\x00" + call,
		strings.Replace(call, `"id":1,`, "", 1),
		`{"jsonrpc":"2.0","method":"notifications/initialized"}`,
		`{"jsonrpc":"2.0","id":1,"result":{}}`,
		request("resources/read", `"uri":"file:///a","URI":"file:///b"`),
		request("tasks/get", `"taskId":"a","tas\u212aId":"b"`),
		request("completion/complete", `"ref":{"type":"ref/prompt","Type":"ref/resource","name":"a","uri":"b"}`),
	}
	for _, params := range []string{
		`"name":"a","name":"b"`, `"name":"a","Name":"b"`, `"Name":"b"`, `"name":"a","n\u0061me":"b"`, `"name":"a","name\u0000":"b"`,
		`"name":"a\ud800"`, "\"name\":\"a\xff\"", `"name":null`, `"name":["a"]`,
		`"name":"a","arguments":{"kinds":"x","kinds":"y"}`, `"name":"a","arguments":{"kinds":"x","Kinds":"y"}`,
		`"name":"a","arguments":{"kinds":"x","kindſ":"y"}`, `"name":"a","arguments":{"kinds":"x","\u212ainds":"y"}`,
		`"name":"a","arguments":{"kinds":"x"},"argumentſ":{"kinds":"y"}`, `"name":"a","arguments":"{\"kinds\":\"y\"}"`,
	} {
		traps = append(traps, request("tools/call", params))
	}
	for _, id := range []string{
		`"\u0031"`, `null`, `-0`, `1.0`, `1.5`, `1e3`, `9007199254740993`, `9007199254740993.0`, `9223372036854775808`,
		`1,"id":2`, `1,"ID":2`, `1,"Method":"ping"`, `1,"method":"ping"`, `1,"paramſ":{"name":"b"}`, `1,"result":{}`,
	} {
		traps = append(traps, strings.Replace(call, `"id":1`, `"id":`+id, 1))
	}
	return traps
}

// Whenever the guard accepts a body, each SDK must refuse it or read the same.
func FuzzRequestsAreReadAlike(f *testing.F) {
	parsers := map[string]parser{"the Go SDK": goSDKParser(), "mcp-go": mcpGoParser()}
	for _, body := range plainRequests {
		if _, accepted := readAsGuard([]byte(body)); !accepted {
			f.Errorf("the guard refuses %s", body)
		}
		for name, parse := range parsers {
			if noTasks := name == "the Go SDK" && strings.Contains(body, "tasks/"); len(parse([]byte(body))) == 0 && !noTasks {
				f.Errorf("%s refuses %s, so nothing is compared", name, body)
			}
		}
	}
	for _, body := range append(traps(), plainRequests...) {
		f.Add([]byte(body))
	}
	f.Fuzz(func(t *testing.T, body []byte) {
		ours, accepted := readAsGuard(body)
		if !accepted {
			return
		}
		for name, parse := range parsers {
			for _, theirs := range parse(body) {
				if theirs != ours {
					t.Errorf("%q\nthe guard reads %q\n%s reads %q", body, ours, name, theirs)
				}
			}
		}
	})
}
