package main

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"

	"github.com/shoal/shoal/bench/internal/store"
	"github.com/shoal/shoal/bench/internal/workload"
)

// childVariable, in the environment, makes the command a child: it reads an
// order, and writes a sample for each workload.
const childVariable = "SHOAL_COMPARE_CHILD"

type order struct {
	settings
	Cache     store.Name
	Data      workload.Dataset
	Workloads []string
	Round     int
}

// spawn runs a job in a fresh process. After an error, it still returns the
// samples of the workloads that had finished.
func spawn(ctx context.Context, job workload.Job, s settings, round int, stderr io.Writer) (samples []workload.Sample, err error) {
	self, err := os.Executable()
	if err != nil {
		return nil, err
	}
	// The parent owns the child's files, so that they go even if it crashes.
	temp, err := os.MkdirTemp("", "shoal-compare-")
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(temp)) }()

	o := order{settings: s, Cache: job.Cache, Data: job.Data.Scaled(s.Scale), Round: round}
	for _, w := range job.Workloads {
		o.Workloads = append(o.Workloads, w.Name)
	}
	input, err := json.Marshal(o)
	if err != nil {
		return nil, err
	}
	cmd := exec.CommandContext(ctx, self)
	cmd.Env = append(os.Environ(), childVariable+"=1", "TMPDIR="+temp, "TMP="+temp)
	cmd.Stdin, cmd.Stderr = bytes.NewReader(input), stderr
	output, err := cmd.Output()

	for line := range bytes.Lines(output) {
		var sample workload.Sample
		if jsonErr := json.Unmarshal(line, &sample); jsonErr != nil {
			return samples, errors.Join(err, jsonErr)
		}
		samples = append(samples, sample)
	}
	return samples, err
}

// serve is the child's side of spawn.
func serve(stdin io.Reader, stdout io.Writer) (err error) {
	var o order
	if err := json.NewDecoder(stdin).Decode(&o); err != nil {
		return err
	}
	fixture, err := workload.Open(o.Cache, o.Data)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, fixture.Close()) }()

	for _, w := range workload.All() {
		if !slices.Contains(o.Workloads, w.Name) {
			continue
		}
		sample, err := o.measure(fixture, w)
		if err != nil {
			return fmt.Errorf("%s, %s: %w", o.Cache, w.Name, err)
		}
		if err := json.NewEncoder(stdout).Encode(sample); err != nil {
			return err
		}
	}
	return nil
}

func (o order) measure(fixture *workload.Fixture, w workload.Workload) (workload.Sample, error) {
	d := o.Duration
	if w.Writes() {
		d *= 2 // so that a cache on the Go heap meets the collections that it causes
	}
	trial, err := fixture.Prepare(w, workload.Extent{Duration: d / 4})
	if err != nil {
		return workload.Sample{}, err
	}
	name := fmt.Sprintf("%s.%s.%d", strings.ReplaceAll(w.Name, "/", "_"), o.Cache, o.Round)
	stop, err := startProfiles(o.Profiles, filepath.Join(o.Out, "profiles", name))
	if err != nil {
		return workload.Sample{}, err
	}
	sample, err := trial.Run(workload.Extent{Duration: d})
	return sample, errors.Join(err, stop())
}
