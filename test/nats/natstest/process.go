package natstest

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"strings"
	"time"

	"github.com/nats-io/nats-server/v2/server"
)

const (
	// configVariable makes this program a server. That prints a line when it is ready, and stops
	// when its input closes, which it also does if the parent dies.
	configVariable = "SHOAL_NATSTEST_SERVER"
	// patience bounds each wait for a server. It is far beyond what a loaded machine needs.
	patience = time.Minute
)

type config struct {
	Name, Store string
	Port        int
	RoutePort   int      // in a cluster
	Routes      []string // likewise
}

func init() {
	text := os.Getenv(configVariable)
	if text == "" {
		return
	}
	if err := serve(text); err != nil {
		fmt.Fprintln(os.Stderr, "natstest:", err)
		os.Exit(2)
	}
	os.Exit(0)
}

func serve(text string) error {
	var c config
	if err := json.Unmarshal([]byte(text), &c); err != nil {
		return err
	}
	o := &server.Options{ServerName: c.Name, Host: loopback, Port: c.Port, JetStream: true, StoreDir: c.Store, NoSigs: true}
	if c.RoutePort != 0 {
		// A client that learned the other servers' addresses would go around its proxy.
		o.Cluster = server.ClusterOpts{Name: "natstest", Host: loopback, Port: c.RoutePort, NoAdvertise: true}
		o.Routes = server.RoutesFromStr(strings.Join(c.Routes, ","))
	}
	s, err := server.NewServer(o)
	if err != nil {
		return err
	}
	s.Start()
	if !s.ReadyForConnections(patience) {
		return errors.New("the server takes no connections")
	}
	fmt.Println()
	_, err = io.Copy(io.Discard, os.Stdin)
	s.Shutdown()
	s.WaitForShutdown()
	return err
}

type process struct {
	cmd   *exec.Cmd
	input io.Closer
}

func startProcess(c config) (*process, error) {
	self, err := os.Executable()
	if err != nil {
		return nil, err
	}
	text, err := json.Marshal(c)
	if err != nil {
		return nil, err
	}
	cmd := exec.Command(self)
	cmd.Env, cmd.Stderr = append(os.Environ(), configVariable+"="+string(text)), os.Stderr
	input, inErr := cmd.StdinPipe()
	output, outErr := cmd.StdoutPipe()
	if err := errors.Join(inErr, outErr); err != nil {
		return nil, err
	}
	if err := cmd.Start(); err != nil {
		return nil, err
	}
	p := &process{cmd: cmd, input: input}
	if _, err := io.ReadFull(output, make([]byte, 1)); err != nil {
		return nil, fmt.Errorf("natstest: server %s did not start: %w", c.Name, errors.Join(err, p.stop()))
	}
	return p, nil
}

func (p *process) stop() error {
	hung := time.AfterFunc(patience, func() { _ = p.cmd.Process.Kill() }) // Wait reports it
	defer hung.Stop()
	return errors.Join(p.input.Close(), p.cmd.Wait())
}

func (p *process) kill() error {
	err := p.cmd.Process.Kill()
	_ = p.cmd.Wait() // it can only say that the process was killed
	return err
}
