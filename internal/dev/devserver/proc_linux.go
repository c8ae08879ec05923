package devserver

import "syscall"

// procAttr gives a child its own process group. Unless detached it dies with
// this process, so that a test that panics or times out leaves no server.
func procAttr(detach bool) *syscall.SysProcAttr {
	if detach {
		return &syscall.SysProcAttr{Setsid: true}
	}
	return &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGKILL}
}
