//go:build !linux

package devserver

import "syscall"

// procAttr gives a child its own process group.
func procAttr(detach bool) *syscall.SysProcAttr {
	return &syscall.SysProcAttr{Setsid: detach, Setpgid: !detach}
}
