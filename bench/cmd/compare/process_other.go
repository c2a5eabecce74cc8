//go:build !unix

package main

import (
	"errors"
	"os"
	"os/exec"
)

var errNoSignals = errors.New("measuring in turns needs SIGSTOP, which this system lacks")

func startStoppable(*exec.Cmd) error { return errNoSignals }
func stop(*os.Process) error         { return errNoSignals }
func resume(*os.Process) error       { return errNoSignals }
