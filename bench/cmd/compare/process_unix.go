//go:build unix

package main

import (
	"os"
	"os/exec"
	"syscall"
)

// startStoppable gives the child a process group of its own. If the parent is killed,
// the system hangs up on an orphaned group that is stopped, so no child stays for ever.
func startStoppable(cmd *exec.Cmd) error {
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	return cmd.Start()
}

func stop(p *os.Process) error   { return p.Signal(syscall.SIGSTOP) }
func resume(p *os.Process) error { return p.Signal(syscall.SIGCONT) }
