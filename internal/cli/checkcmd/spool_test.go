package checkcmd_test

import (
	"strings"
	"testing"

	"go.mongodb.org/mongo-driver/v2/bson"

	"github.com/umaauthz/rbac/internal/cli/app"
	"github.com/umaauthz/rbac/internal/dev/testenv"
)

func TestALaterRunReplaysTheEvent(t *testing.T) {
	db := testenv.Mongo(t)
	proxy := testenv.NewProxy(t, db.URI)
	cmd, _ := asAlice(t)
	cmd.Env = append(cmd.Env, "RBAC_STATE_DIR="+t.TempDir(), "RBAC_SPOOL_MAX_MB=1", "MONGODB_URI="+proxy.URL, "MONGODB_DB="+db.Database)
	proxy.Set(t, testenv.Refuse)
	if got := cmd.Run(t, "admin_ui#view").Want(t, app.OK, "spooled for a later run", "connection refused"); strings.Count(got.Stderr, "\n") != 1 {
		t.Errorf("want one warning, got:\n%s", got.Stderr)
	}
	proxy.Set(t, testenv.Pass)
	// On a busy machine a run may end before its replay does.
	trail := db.Connect(t).Collection("authz_decisions")
	for runs := int64(2); ; runs++ {
		cmd.Run(t, "admin_ui#view").Want(t, app.OK)
		n, err := trail.CountDocuments(t.Context(), bson.D{})
		if n == runs {
			return
		}
		if n > runs || runs == 5 {
			t.Fatalf("%d documents after %d runs: %v", n, runs, err)
		}
	}
}
