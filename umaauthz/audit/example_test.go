package audit_test

import (
	"context"
	"fmt"
	"os"
	"time"

	"github.com/umaauthz/rbac/umaauthz/audit"
)

func ExampleNewWriterSink() {
	queue := audit.NewQueue(audit.Options{}, audit.NewWriterSink(os.Stdout, "AUDIT "))
	queue.Add(audit.Event{
		ID:       audit.ID{11: 1}, // left out, the queue makes one
		Resource: "admin_ui", Scope: "view", Reason: "DENY_INVALID_TOKEN", Service: "shop", PDP: "local",
		Time: time.Date(2026, 1, 2, 3, 4, 5, 0, time.UTC),
	})
	if err := queue.Close(context.Background()); err != nil {
		fmt.Println(err)
	}
	// Output:
	// AUDIT {"_id":"000000000000000000000001","userId":"anonymous","resource":"admin_ui","scope":"view","allowed":false,"reason":"DENY_INVALID_TOKEN","source":"go","service":"shop","pdp":"local","ts":"2026-01-02T03:04:05.000Z"}
}

// denials is a sink that shows only the checks that failed.
type denials struct{}

func (denials) Write(_ context.Context, batch []audit.Event) error {
	for _, e := range batch {
		if !e.Allowed {
			fmt.Printf("%q may not %q on %q\n", e.UserID, e.Scope, e.Resource)
		}
	}
	return nil
}

func ExampleSink() {
	queue := audit.NewQueue(audit.Options{}, denials{})
	queue.Add(audit.Event{UserID: "alice", Resource: "admin_ui", Scope: "view", Allowed: true, Reason: "OK"})
	queue.Add(audit.Event{UserID: "dave", Resource: "admin_ui", Scope: "view", Reason: "DENY_NO_CAPABILITY"})
	fmt.Println(queue.Close(context.Background()), queue.Stats().Written)
	// Output:
	// "dave" may not "view" on "admin_ui"
	// <nil> 2
}
