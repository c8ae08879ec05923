//go:build unix

package paritycmd_test

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"go.mongodb.org/mongo-driver/v2/bson"

	"github.com/umaauthz/rbac/internal/cli/app"
	"github.com/umaauthz/rbac/internal/cli/parity/scratchdb"
	"github.com/umaauthz/rbac/internal/dev/testenv"
)

func variables(env map[string]string) (list []string) {
	for name, value := range env {
		list = append(list, name+"="+value)
	}
	return list
}

func TestOnARealKeycloak(t *testing.T) {
	t.Parallel()
	realm := testenv.Keycloak(t).Personas(t)
	inRoot := func(path string) string { return filepath.Join(testenv.Root(), path) }
	people := "--personas=" + inRoot("testdata/personas.yaml")
	rbacctl := command(variables(realm.Env())...)

	rbacctl.Run(t, people, "--cases", inRoot("parity/cases/realm.yaml"), withFault("none")).
		Want(t, app.OK, "166 cases on your Keycloak", "PASS: nothing differs").WantNo(t, "not compared")
	rbacctl.Run(t, people, "--matrix", inRoot("testdata/matrix.yaml"), withFault("none"), withFault("fifth_field"), withFault("no_cache")).
		Want(t, app.Failed, "FAIL: fifth_field differs", "in matrix/alice_admin/", "no_cache differs", "/again").WantNo(t, "none differs")

	// The token is good, but Keycloak is out of reach: that every helper denies is no agreement.
	relay := testenv.NewProxy(t, realm.URL)
	relay.Set(t, testenv.Reset)
	token := file(t, realm.Token(t, testenv.Alice))
	cases := file(t, "version: 1\npairs: [rag#query]\n")
	people = "--personas=" + file(t, "version: 1\npersonas:\n  alice: {token_file: "+token+"}\n")
	command(variables(realm.Via(relay.URL).Env())...).Run(t, people, "--cases", cases, withFault("none")).
		Want(t, app.NoAnswer, "nothing can be compared")
}

func TestEventsInMongoDB(t *testing.T) {
	t.Parallel()
	db := testenv.Mongo(t)
	used := filepath.Join(t.TempDir(), "databases")
	telling := strings.Replace(withFault("none"), "none=", "none=echo $MONGODB_DB >>'"+used+"'; ", 1)
	got := findings(t, command(variables(db.Env())...).
		Run(t, "--json", "--cases", file(t, fewCases), telling, withFault("own_collection"), withFault("stores_other_service")).
		Want(t, app.Failed).WantNo(t, "in MongoDB"))
	if len(got["go"])+len(got["none"])+len(got["own_collection"]) > 0 || !slices.Equal(got["stores_other_service"], []string{"audit service"}) {
		t.Errorf("found %q, want only the service of stores_other_service", got)
	}

	text, err := os.ReadFile(used)
	scratch := strings.TrimSpace(string(text))
	if err != nil || !strings.HasPrefix(scratch, scratchdb.Prefix) {
		t.Fatalf("the runner's database was %q (%v)", scratch, err)
	}
	left, err := db.Connect(t).Client().ListDatabaseNames(t.Context(), bson.M{"name": bson.M{"$in": []string{scratch, db.Database}}})
	if err != nil || len(left) > 0 {
		t.Errorf("the scratch database is left, or the user's was written: %q (%v)", left, err)
	}
}
