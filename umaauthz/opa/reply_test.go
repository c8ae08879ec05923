package opa

import (
	"encoding/json"
	"testing"
)

// FuzzReply holds every allow to a second, plainer reading.
func FuzzReply(f *testing.F) {
	for _, seed := range []string{`{"result":true}`, `{"result":{"allow":true,"allowed":false,"reason":"r"}}`, `{"code":"internal_error","errors":[{}]}`} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, reply []byte) {
		ownFailure(reply)
		answer, err := readResult(reply)
		if !answer.Allowed {
			return
		}
		var top, result map[string]json.RawMessage
		_ = json.Unmarshal(reply, &top)
		_ = json.Unmarshal(top["result"], &result)
		said := string(result["allow"]) + string(result["allowed"])
		if err != nil || (string(top["result"]) != "true" && said != "true" && said != "truetrue") {
			t.Errorf("%q allows, with the error %v", reply, err)
		}
	})
}
