package main

import (
	"encoding/json"
	"errors"
	"io"
	"os"
	"os/exec"

	"github.com/shoal/shoal/bench/internal/store"
	"github.com/shoal/shoal/bench/internal/workload"
)

// A process is the parent's side of a child. Between requests the child is stopped,
// so that its collector and its other background work are paid for in its own turns.
type process struct {
	cache, column store.Name
	cmd           *exec.Cmd
	temp          string
	stdin         io.WriteCloser
	answers       *json.Decoder
	err           error // the first failure, after which the child is asked nothing
}

// start runs program as a child, and has it load its dataset. A failure is left in the process.
func start(program string, o order, stderr io.Writer) *process {
	p := &process{cache: o.Cache, column: o.Column}
	p.err = p.spawn(program, stderr)
	p.ask(request{Open: &o})
	return p
}

func (p *process) spawn(program string, stderr io.Writer) (err error) {
	// The parent owns the child's files, so that they go even if it crashes.
	p.temp, err = os.MkdirTemp("", "shoal-compare-")
	if err != nil {
		return err
	}
	p.cmd = exec.Command(program)
	p.cmd.Env = append(os.Environ(), childVariable+"=1", "TMPDIR="+p.temp)
	p.cmd.Stderr = stderr
	p.stdin, err = p.cmd.StdinPipe()
	if err != nil {
		return err
	}
	stdout, err := p.cmd.StdoutPipe()
	if err != nil {
		return err
	}
	p.answers = json.NewDecoder(stdout)
	return startStoppable(p.cmd)
}

// ask lets the child run until it has answered.
func (p *process) ask(r request) (sample workload.Sample) {
	if p.err == nil {
		p.err = errors.Join(json.NewEncoder(p.stdin).Encode(r), resume(p.cmd.Process))
	}
	if p.err == nil {
		p.err = p.answers.Decode(&sample)
	}
	if p.err == nil {
		p.err = stop(p.cmd.Process)
	}
	return sample
}

// close lets the child free what it has, and waits for it.
func (p *process) close() (err error) {
	if p.cmd != nil && p.cmd.Process != nil {
		err = errors.Join(p.stdin.Close(), resume(p.cmd.Process), p.cmd.Wait())
	}
	return errors.Join(err, os.RemoveAll(p.temp))
}
