package cli_test

import (
	"maps"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"
	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo/options"

	"github.com/umaauthz/rbac/internal/dev/testenv"
)

// TestMainJob logs in, is allowed and denied, and finds both events, all on real servers.
func TestMainJob(t *testing.T) {
	realm, db := testenv.Keycloak(t).Personas(t), testenv.Mongo(t)
	env := realm.Env()
	maps.Copy(env, db.Env())
	dotenv := "RBAC_CLIENT_ID=rbacctl\n"
	for name, value := range env {
		if name != "RBAC_CLIENT_ID" {
			dotenv += name + "='" + value + "'\n"
		}
	}
	// Scripts run in parallel; the subtest waits for them.
	t.Run("commands", func(t *testing.T) {
		testscript.Run(t, testscript.Params{
			Files: []string{filepath.Join("testdata", "real.txtar")},
			Cmds:  map[string]func(*testscript.TestScript, bool, []string){"exits": exits},
			Setup: func(env *testscript.Env) error {
				env.Setenv("HOME", env.WorkDir)
				return os.WriteFile(filepath.Join(env.WorkDir, ".env"), []byte(dotenv), 0o600)
			},
		})
	})

	type event struct {
		UserEmail       string `bson:"userEmail"`
		Resource, Scope string
		Reason          string
		Allowed         bool
	}
	var got []event
	cursor, err := db.Connect(t).Collection("authz_decisions").Find(t.Context(), bson.M{}, options.Find().SetSort(bson.M{"ts": 1}))
	if err == nil {
		err = cursor.All(t.Context(), &got)
	}
	want := []event{
		{"alice_admin@example.com", "admin_ui", "view", "OK", true},
		{"frank_service_account@example.com", "admin_ui", "view", "DENY_NO_CAPABILITY", false},
	}
	if err != nil || !slices.Equal(got, want) {
		t.Errorf("the trail holds %+v (%v), want %+v", got, err, want)
	}
}
