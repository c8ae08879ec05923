package mongoaudit_test

import (
	"context"
	"fmt"

	"github.com/umaauthz/rbac/umaauthz/audit"
	"github.com/umaauthz/rbac/umaauthz/audit/mongoaudit"
)

func ExampleNew() {
	sink, err := mongoaudit.New(mongoaudit.Config{URI: "mongodb://127.0.0.1:27017"})
	if err != nil {
		fmt.Println(err)
		return
	}
	queue := audit.NewQueue(audit.Options{}, sink) // the first event connects
	fmt.Println(queue.Close(context.Background())) // closes the sink too
	// Output: <nil>
}
