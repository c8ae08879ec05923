//go:build unix

package chaos_test

import (
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"testing"
	"time"

	"go.mongodb.org/mongo-driver/v2/bson"

	"github.com/umaauthz/rbac/internal/dev/testenv"
)

// TestOldEventsExpire runs the commands of docs/operations.md as they stand there.
func TestOldEventsExpire(t *testing.T) {
	r := &run{T: t, mongo: testenv.PrivateMongo(t, "--setParameter=ttlMonitorSleepSecs=1")}
	page, err := os.ReadFile(filepath.Join(testenv.Root(), "docs", "operations.md"))
	must(t, err)
	commands := regexp.MustCompile(`(?s)db\.runCommand\((\{.*?\})\)\n`).FindAllSubmatch(page, -1)
	if len(commands) != 2 {
		t.Fatalf("the page has %d commands, want one to expire and one to convert", len(commands))
	}
	db := r.mongo.Connect(t)
	runCommand := func(n int) {
		var command bson.D
		must(t, bson.UnmarshalExtJSON(commands[n][1], false, &command))
		must(t, db.RunCommand(t.Context(), command).Err())
	}
	trail, old := db.Collection("authz_decisions"), time.Now().AddDate(0, 0, -91)
	insert := func(id string, ts any) {
		_, err := trail.InsertOne(t.Context(), bson.M{"_id": id, "ts": ts})
		must(t, err)
	}
	awaitOnly := func(want ...string) {
		r.await("old events to expire", func() bool {
			var left []string
			must(t, trail.Distinct(t.Context(), "_id", bson.D{}).Decode(&left))
			slices.Sort(left)
			return slices.Equal(left, want)
		})
	}

	insert("old", old)
	insert("recent", time.Now().AddDate(0, 0, -89))
	insert("text", old.UTC().Format("2006-01-02T15:04:05.000000+00:00"))
	insert("unreadable", "some day")
	runCommand(0)
	awaitOnly("recent", "text", "unreadable")
	insert("old", old) // as a late replay would
	runCommand(1)
	awaitOnly("recent", "unreadable")
}
