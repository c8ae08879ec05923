package rulescmd

import (
	"testing"

	"github.com/umaauthz/rbac/internal/realm/export"
)

func TestOnlyAHarmfulEndOfRemoteManagementIsWarnedOf(t *testing.T) {
	view := []export.Ref{{Name: "view"}}
	order, lobby := export.Resource{Name: "order", Scopes: view}, export.Resource{Name: "lobby"}
	object := export.Resource{Name: "doc:1", Scopes: view, OwnerManagedAccess: true, Attributes: export.Attributes{"umaauthz.owner": {"1"}}}
	with := func(remote export.Bool, resources ...export.Resource) *export.Settings {
		return &export.Settings{AllowRemoteResourceManagement: &remote, Resources: resources}
	}
	for name, c := range map[string]struct {
		current, result *export.Settings
		want            int
	}{
		"nothing needs it":       {with(true, order), with(false, order), 0},
		"an object":              {with(true, object), with(false), 1},
		"a new bare resource":    {with(true), with(false, lobby), 1},
		"a pruned bare resource": {with(true, lobby), with(false), 0},
		"it stays on":            {with(true, object, lobby), with(true, lobby), 0},
		"it was off":             {with(false, object, lobby), with(false, lobby), 0},
	} {
		if got := warningsOf(c.current, c.result); len(got) != c.want {
			t.Errorf("%s: got %q", name, got)
		}
	}
}
