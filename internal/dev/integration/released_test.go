package integration_test

import (
	"bytes"
	"context"
	"encoding/json"
	"io/fs"
	"log/slog"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"reflect"
	"strings"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/umaauthz/rbac/internal/dev/testenv"
	"github.com/umaauthz/rbac/umaauthz"
	"github.com/umaauthz/rbac/umaauthz/audit"
	"github.com/umaauthz/rbac/umaauthz/audit/mongoaudit"
)

// Each release's rbacctl wrote its files with these settings, while MongoDB was down. So its
// spool and its audit file hold the same events.
const (
	releasedKeycloak = "http://127.0.0.1:8180"
	releasedMongo    = "mongodb://127.0.0.1:1"
)

func eachRelease(t *testing.T, test func(t *testing.T, release string)) {
	for _, release := range testenv.Releases(t) {
		t.Run(filepath.Base(release), func(t *testing.T) { test(t, release) })
	}
}

// copyState returns a copy of a release's state folder. It is private, as the original was.
func copyState(t *testing.T, release string) string {
	state := filepath.Join(t.TempDir(), "state")
	must(t, os.CopyFS(state, os.DirFS(filepath.Join(release, "state"))))
	must(t, filepath.WalkDir(state, func(path string, _ fs.DirEntry, _ error) error { return os.Chmod(path, 0o700) }))
	return state
}

// expectReleasedEvents compares JSON Lines with the release's audit file, field by field.
func expectReleasedEvents(t *testing.T, release string, got []byte) {
	t.Helper()
	byID := func(lines []byte) map[any]map[string]any {
		events := map[any]map[string]any{}
		for line := range bytes.Lines(lines) {
			var event map[string]any
			must(t, json.Unmarshal(line, &event))
			events[event["_id"]] = event
		}
		return events
	}
	want, err := os.ReadFile(filepath.Join(release, "audit.jsonl"))
	must(t, err)
	if len(byID(want)) < 2 || !reflect.DeepEqual(byID(got), byID(want)) {
		t.Errorf("got\n%s\nwant\n%s", got, want)
	}
}

func TestAReleasedAuditFileOpensWhole(t *testing.T) {
	eachRelease(t, func(t *testing.T, release string) {
		file := filepath.Join(release, "audit.jsonl")
		listed, err := exec.CommandContext(t.Context(), testenv.Rbacctl(t), "audit", "--file", file, "--json", "--limit", "0").Output()
		must(t, err)
		expectReleasedEvents(t, release, listed)
		must(t, exec.CommandContext(t.Context(), testenv.Rbacctl(t), "audit", "validate", "--file", file).Run())
	})
}

func TestAReleasedSpoolIsReplayedWhole(t *testing.T) {
	eachRelease(t, func(t *testing.T, release string) {
		mongo, err := mongoaudit.New(mongoaudit.Config{URI: releasedMongo})
		must(t, err)
		defer func() { must(t, mongo.Close(t.Context())) }()
		dir := filepath.Join(copyState(t, release), "spool")
		var replayed bytes.Buffer
		queue := audit.NewQueue(audit.Options{},
			audit.WithSpool(audit.NewWriterSink(&replayed, ""), audit.SpoolOptions{Dir: dir, Destination: mongo.Destination()}))
		testenv.Eventually(t, "the spool is empty", func() bool {
			left, _ := filepath.Glob(filepath.Join(dir, "*", "*"))
			return len(left) == 0
		})
		must(t, queue.Close(t.Context()))
		expectReleasedEvents(t, release, replayed.Bytes())
	})
}

type refusingTransport struct{}

func (refusingTransport) RoundTrip(*http.Request) (*http.Response, error) {
	return nil, &net.OpError{Op: "dial", Net: "tcp", Err: syscall.ECONNREFUSED}
}

func TestReleasedKeysVerifyATokenInAnOutage(t *testing.T) {
	eachRelease(t, func(t *testing.T, release string) {
		state := copyState(t, release)
		files, _ := filepath.Glob(filepath.Join(state, "keys", "*"))
		text, err := os.ReadFile(files[0])
		must(t, err)
		var saved struct{ Fetched time.Time }
		must(t, json.Unmarshal(text, &saved))
		// The token is that of an admin of a development realm that no longer exists.
		token, err := os.ReadFile(filepath.Join(release, "expired-token.txt"))
		must(t, err)

		// The fake clock starts in 2000, and is wound on to the day when the keys were saved.
		synctest.Test(t, func(t *testing.T) {
			time.Sleep(time.Until(saved.Fetched))
			authz, err := umaauthz.New(umaauthz.Config{
				KeycloakURL: releasedKeycloak, ResourceServerID: "caipe-platform", StateDir: state, FallbackConfigPath: testenv.ExtrasPath(),
				HTTPClient: &http.Client{Transport: refusingTransport{}}, Logger: slog.New(slog.DiscardHandler),
			})
			must(t, err)
			defer func() { must(t, authz.Close(context.Background())) }()
			expect(t, authz.Require(t.Context(), strings.TrimSpace(string(token)), "admin_ui", "view"), byFallback)
			if keys := authz.Status().Keys; keys.Origin != "saved" || !keys.Fetched.Equal(saved.Fetched) || keys.Count != bytes.Count(text, []byte(`"use":"sig"`)) {
				t.Errorf("got %+v", keys)
			}
		})
	})
}
