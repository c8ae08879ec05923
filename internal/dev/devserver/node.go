package devserver

import (
	"context"
	"errors"
	"os/exec"
)

const nodeVersion = "22.22.3"

// NodeProgram returns the path of a Node that runs TypeScript as it is, which 22.18 and later do. It
// installs one if that on PATH is older.
func NodeProgram(ctx context.Context) (string, error) {
	if exec.CommandContext(ctx, "node", "-e", "process.exit(process.features.typescript ? 0 : 1)").Run() == nil {
		return exec.LookPath("node")
	}
	path, err := installConda(ctx, "node", "nodejs", nodeVersion)
	if missing, ok := errors.AsType[*MissingError](err); ok {
		missing.What = "Node 22.18 or later"
	}
	return path, err
}
