//go:build !unix

package runner

import "os/exec"

func shell(command string) *exec.Cmd {
	return exec.Command("cmd", "/C", command) //nolint:gosec // Running the user's command is the job.
}

// endGroup reaches only the shell here; its children see the end of their input.
func endGroup(cmd *exec.Cmd) { _ = cmd.Process.Kill() }
