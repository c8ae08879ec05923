package keycloak

import (
	"encoding/json"
	"slices"
	"testing"

	"github.com/umaauthz/rbac/internal/check/names"
)

// Whatever a batch's reply lists or its refusal says, only a granted scope of that resource is allowed.
func FuzzOnlyAGrantAllowsInABatch(f *testing.F) {
	f.Add(`[{"rsid":"1","rsname":"rag","scopes":["query"]},{"rsname":"ui"}]`, "One of the given scopes [admin, view] is invalid")
	f.Add(`[{"rsid":"ui","rsname":"rag","scopes":["view"]}]`, "Resource with id [ui] does not exist.")
	f.Fuzz(func(t *testing.T, reply, description string) {
		var listed []Grant
		_ = json.Unmarshal([]byte(reply), &listed)
		asked, verdicts := []names.Pair{{Resource: "rag", Scope: "query"}, {Resource: "rag", Scope: "admin"}, {Resource: "ui", Scope: "view"}}, map[names.Pair]Verdict{}
		// The batch asks again after a find, so a find that decides nothing would never end.
		if found := setAside(asked, UnknownScope, description, verdicts); found != (len(verdicts) > 0) {
			t.Errorf("%q: found %v, and decided %v", description, found, verdicts)
		}
		(&batch{verdicts: verdicts}).read(asked, listed)
		for pair, verdict := range verdicts {
			grants := func(g Grant) bool {
				return (g.Name == pair.Resource || g.ID == pair.Resource) && slices.Contains(g.Scopes, pair.Scope)
			}
			if verdict == Allowed && !slices.ContainsFunc(listed, grants) {
				t.Errorf("%s allows %v", reply, pair)
			}
		}
	})
}
