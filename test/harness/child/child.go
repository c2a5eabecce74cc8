// Package child runs this same program as another process, in a role. The two
// exchange JSON over the child's input and output. A child must end when its
// input closes, as that also does if the parent dies.
package child

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
)

// A Role is the name of the environment variable that makes this program a child, and holds its settings.
type Role[Settings any] string

// PlayIfChild calls play and exits, if this process was started in the role.
func (r Role[Settings]) PlayIfChild(play func(Settings) error) {
	text := os.Getenv(string(r))
	if text == "" {
		return
	}
	var s Settings
	err := json.Unmarshal([]byte(text), &s)
	if err == nil {
		err = play(s)
	}
	if err != nil {
		fmt.Fprintf(os.Stderr, "%s: %v\n", r, err)
		os.Exit(2)
	}
	os.Exit(0)
}

// Start returns once the child has called [Serve]. The child is killed when ctx ends.
func (r Role[Settings]) Start(ctx context.Context, s Settings) (*Process, error) {
	self, err := os.Executable()
	if err != nil {
		return nil, err
	}
	return r.StartProgram(ctx, self, s)
}

// StartProgram is Start with another build of this program.
func (r Role[Settings]) StartProgram(ctx context.Context, program string, s Settings) (*Process, error) {
	text, err := json.Marshal(s)
	if err != nil {
		return nil, err
	}
	cmd := exec.CommandContext(ctx, program)
	cmd.Env = append(os.Environ(), string(r)+"="+string(text))
	cmd.Stderr = os.Stderr
	input, inErr := cmd.StdinPipe()
	output, outErr := cmd.StdoutPipe()
	if err := errors.Join(inErr, outErr); err != nil {
		return nil, err
	}
	if err := cmd.Start(); err != nil {
		return nil, err
	}
	p := &Process{cmd: cmd, input: input, output: json.NewDecoder(output)}
	if err := p.output.Decode(new(answer[struct{}])); err != nil {
		return nil, fmt.Errorf("the child did not start: %w", errors.Join(err, input.Close(), cmd.Wait()))
	}
	return p, nil
}

type answer[Reply any] struct {
	Reply Reply `json:",omitzero"`
	Error string
}

// Serve tells the parent that this child is ready, and answers each [Ask] until its input closes.
func Serve[Order, Reply any](obey func(Order) (Reply, error)) {
	input := json.NewDecoder(os.Stdin)
	output := json.NewEncoder(os.Stdout)
	for a := (answer[Reply]{}); output.Encode(a) == nil; {
		var o Order
		if input.Decode(&o) != nil { // any error is an end
			return
		}
		reply, err := obey(o)
		a = (answer[Reply]{Reply: reply})
		if err != nil {
			a.Error = err.Error()
		}
	}
}

// Report sends the parent what [Process.Finish] waits for. Call it after [Serve].
func Report(report any) error { return json.NewEncoder(os.Stdout).Encode(report) }

// A Process is the parent's hold on a child.
type Process struct {
	cmd    *exec.Cmd
	input  io.WriteCloser
	output *json.Decoder
}

// Ask sends an order, and waits for the reply.
func Ask[Reply any](p *Process, order any) (Reply, error) {
	var a answer[Reply]
	err := json.NewEncoder(p.input).Encode(order)
	if err == nil {
		err = p.output.Decode(&a)
	}
	if a.Error != "" {
		err = errors.New(a.Error)
	}
	return a.Reply, err
}

// Finish closes the child's input, reads its report unless that is nil, and waits for its end.
func (p *Process) Finish(report any) error {
	err := p.input.Close()
	if report != nil {
		err = errors.Join(err, p.output.Decode(report))
	}
	return errors.Join(err, p.cmd.Wait())
}

// Kill ends the child at once, even if it is frozen, and waits for that. It may follow Finish.
func (p *Process) Kill() error {
	if err := p.cmd.Process.Kill(); err != nil && !errors.Is(err, os.ErrProcessDone) {
		return err
	}
	_ = p.cmd.Wait() // it can only say how the child ended
	return nil
}
