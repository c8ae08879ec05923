package mongoaudit

import (
	"bufio"
	"bytes"
	"context"
	"fmt"
	"log/slog"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"go.mongodb.org/mongo-driver/v2/bson"

	"github.com/umaauthz/rbac/internal/dev/testenv"
	"github.com/umaauthz/rbac/umaauthz/audit"
)

func TestDestinationHoldsOnlyHostsAndNames(t *testing.T) {
	for uri, want := range map[string]string{
		"mongodb://app:hunter2@B:27018,a:27017/admin?w=1":        "mongodb://a,b:27018/db.authz_decisions",
		"mongodb://a,b:27018":                                    "mongodb://a,b:27018/db.authz_decisions",
		"mongodb+srv://app:p%40ss@db.example.com/?srvMaxHosts=2": "mongodb+srv://db.example.com/db.authz_decisions",
	} {
		if sink, _ := newSink(t, uri, "db"); sink.Destination() != want {
			t.Errorf("got %s, want %s", sink.Destination(), want)
		}
	}
}

func spooling(t *testing.T, uri, database, dir string) *audit.Queue {
	t.Helper()
	sink, err := New(Config{URI: uri, Database: database, Logger: slog.New(slog.DiscardHandler)})
	must(t, err)
	q := newQueue(audit.WithSpool(sink, audit.SpoolOptions{Dir: dir, Destination: sink.Destination()}))
	t.Cleanup(func() { must(t, q.Close(context.Background())) })
	return q
}

func await(t *testing.T, what string, done func() bool) {
	t.Helper()
	for end := time.Now().Add(time.Minute); !done(); time.Sleep(2 * time.Millisecond) {
		if time.Now().After(end) {
			t.Fatalf("still waiting for %s", what)
		}
	}
}

func addEvents(q *audit.Queue, from, n int) {
	for i := range n {
		q.Add(event(from + i))
	}
}

// TestSpoolingProcess is the process that startProcess starts. It says when its events have left
// memory, and runs until it is killed or its parent ends.
func TestSpoolingProcess(t *testing.T) {
	args := strings.Split(os.Getenv("SPOOLING_PROCESS"), "\n")
	if len(args) != 5 {
		return
	}
	from, _ := strconv.Atoi(args[3])
	n, _ := strconv.Atoi(args[4])
	q := spooling(t, args[0], args[1], args[2])
	addEvents(q, from, n)
	await(t, "an empty queue", func() bool { return q.Stats().Queued == 0 })
	fmt.Println("ready")
	_, _ = os.Stdin.Read(make([]byte, 1))
}

func startProcess(t *testing.T, db *testenv.MongoDB, dir string, from, n int) (kill func()) {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), os.Args[0], "-test.run=^TestSpoolingProcess$")
	cmd.Env = append(os.Environ(), fmt.Sprintf("SPOOLING_PROCESS=%s\n%s\n%s\n%d\n%d", db.URI, db.Database, dir, from, n))
	_, err := cmd.StdinPipe()
	must(t, err)
	out, err := cmd.StdoutPipe()
	must(t, err)
	must(t, cmd.Start())
	kill = func() { _, _ = cmd.Process.Kill(), cmd.Wait() }
	t.Cleanup(kill)
	if line, err := bufio.NewReader(out).ReadString('\n'); line != "ready\n" {
		t.Fatalf("the process said %q: %v", line, err)
	}
	return kill
}

func TestSpoolThroughFailures(t *testing.T) {
	server := testenv.PrivateMongo(t, testenv.WithAuth)
	dir := t.TempDir()
	files := func() []string {
		files, _ := filepath.Glob(filepath.Join(dir, "*", "*"))
		return files
	}
	decisions := 0
	decide := func(q *audit.Queue, n int) {
		t.Helper()
		addEvents(q, decisions, n)
		decisions += n
		await(t, "an empty queue", func() bool { return q.Stats().Queued == 0 })
	}
	wantAllOnce := func(t *testing.T) {
		t.Helper()
		await(t, "an empty spool", func() bool { return len(files()) == 0 })
		collection := server.Connect(t).Collection(trail)
		wantCount(t, collection, int64(decisions))
		var distinct []string
		must(t, collection.Distinct(t.Context(), "requestId", bson.D{}).Decode(&distinct))
		if len(distinct) != decisions {
			t.Errorf("%d of %d decisions are stored", len(distinct), decisions)
		}
	}

	t.Run("freeze, stop and restart", func(t *testing.T) {
		q := spooling(t, server.URI, server.Database, dir)
		decide(q, 100)
		server.Freeze()
		decide(q, 3000) // the first batch is in the server's socket, and so arrives twice
		server.Thaw()
		wantAllOnce(t)
		server.Stop()
		decide(q, 3000)
		if s := q.Stats(); s.Spooled < 6000 {
			t.Errorf("stats are %+v", s)
		}
		server.Restart(t)
		wantAllOnce(t)
	})

	t.Run("wrong password", func(t *testing.T) {
		q := spooling(t, strings.Replace(server.URI, "@", "hunter2@", 1), server.Database, dir)
		decide(q, 10)
		must(t, q.Close(t.Context()))
		must(t, spooling(t, server.URI, "another_service", dir).Close(t.Context()))
		if len(files()) != 1 {
			t.Fatalf("the spool holds %v", files())
		}
		if content, err := os.ReadFile(files()[0]); err != nil || bytes.Contains(content, []byte("hunter2")) {
			t.Errorf("the file holds the password: %v", err)
		}
		spooling(t, server.URI, server.Database, dir)
		wantAllOnce(t)
	})

	t.Run("killed writers and a killed replayer", func(t *testing.T) {
		const each = 15_010 // so that each leaves a segment open
		server.Freeze()
		killFirst := startProcess(t, server.MongoDB, dir, decisions, each)
		startProcess(t, server.MongoDB, dir, decisions+each, each)()
		killFirst()
		decisions += 2 * each
		before := len(files())
		server.Thaw()
		kill := startProcess(t, server.MongoDB, dir, 0, 0)
		await(t, "the replay to begin", func() bool { return len(files()) < before-1 })
		kill()
		t.Logf("the replayer was killed with %d of %d files to go", len(files()), before)
		startProcess(t, server.MongoDB, dir, 0, 0)
		spooling(t, server.URI, server.Database, dir)
		wantAllOnce(t)
	})
}
