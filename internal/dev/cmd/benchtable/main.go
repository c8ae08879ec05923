// Benchtable runs a command that prints the output of "go test -v -bench", and ends with a table of
// the speed targets. A missed target does not change the exit code: a busy machine can cause one.
package main

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"os"
	"os/exec"
	"os/signal"
)

func main() {
	if len(os.Args) < 2 {
		fmt.Fprintln(os.Stderr, "usage: benchtable COMMAND [ARGUMENT...]")
		os.Exit(2)
	}
	// Ctrl-C also reaches the command. We wait while it stops its servers, and then print the
	// results so far.
	signal.Notify(make(chan os.Signal, 1), os.Interrupt)

	var output bytes.Buffer
	cmd := exec.CommandContext(context.Background(), os.Args[1], os.Args[2:]...) //nolint:gosec // Running it is the job.
	cmd.Stdout, cmd.Stderr = io.MultiWriter(os.Stdout, &output), os.Stderr
	err := cmd.Run()
	fmt.Print("\n", table(rows(), parse(output.String())))
	if err != nil {
		fmt.Fprintln(os.Stderr, "benchtable:", err)
		os.Exit(1)
	}
}
