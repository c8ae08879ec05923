package umaauthztest_test

import (
	"context"
	"fmt"
	"log"
	"net/http"
	"testing"

	"github.com/umaauthz/rbac/umaauthz"
	"github.com/umaauthz/rbac/umaauthz/umaauthztest"
)

func Example() {
	t := new(exampleT) // In a test, this is its *testing.T.
	defer t.finish()

	kc := umaauthztest.NewServer(t)
	kc.Grant("bob", "rag#query")

	authz, err := umaauthz.New(kc.Config())
	if err != nil {
		t.Fatalf("%v", err)
	}
	ctx := context.Background()
	defer func() { _ = authz.Close(ctx) }()

	for _, name := range []string{"bob", "dave"} {
		token := kc.Token(umaauthztest.User{Name: name})
		fmt.Println(name, authz.Require(ctx, token, "rag", "query").Reason)
	}
	fmt.Println(kc.Requests()[0].Form.Get("permission"))
	// Output:
	// bob OK
	// dave DENY_NO_CAPABILITY
	// rag#query
}

func ExampleServer_Up() {
	t := new(exampleT) // In a test, this is its *testing.T.
	defer t.finish()

	kc := umaauthztest.NewServer(t)
	kc.Grant("bob", "rag#query")
	token := kc.Token(umaauthztest.User{Name: "bob"})

	authz, err := umaauthz.New(kc.Config())
	if err != nil {
		t.Fatalf("%v", err)
	}
	ctx := context.Background()
	defer func() { _ = authz.Close(ctx) }()

	kc.Reply(http.StatusServiceUnavailable, "Bootstrap in progress.")
	fmt.Println(authz.Require(ctx, token, "rag", "query").Reason)
	kc.Up()
	fmt.Println(authz.Require(ctx, token, "rag", "query").Reason)
	// Output:
	// DENY_PDP_UNAVAILABLE
	// OK
}

// exampleT is as much of a test as the examples need.
type exampleT struct {
	testing.TB
	cleanups []func()
}

func (*exampleT) Helper()                           {}
func (*exampleT) Errorf(format string, args ...any) { log.Panicf(format, args...) }
func (*exampleT) Fatalf(format string, args ...any) { log.Panicf(format, args...) }
func (t *exampleT) Cleanup(f func())                { t.cleanups = append(t.cleanups, f) }

func (t *exampleT) finish() {
	for _, f := range t.cleanups {
		f()
	}
}
