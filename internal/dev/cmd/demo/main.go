// Command demo shows the library at work on the embedded stand-in Keycloak. It
// reads no settings, and fails if any answer is not the expected one.
package main

import (
	"context"
	"fmt"
	"os"
)

func main() {
	if err := run(context.Background(), os.Stdout, story); err != nil {
		fmt.Fprintln(os.Stderr, "demo:", err)
		os.Exit(1)
	}
}
