package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/shoal/shoal/bench/internal/store"
	"github.com/shoal/shoal/bench/internal/workload"
)

// childVariable, in the environment, makes the command a child: it answers each
// request with a sample, until its input ends.
const childVariable = "SHOAL_COMPARE_CHILD"

// A request has one field set.
type request struct {
	Open    *order        `json:",omitempty"` // load a dataset
	Prepare string        `json:",omitempty"` // warm this workload up
	Turn    time.Duration `json:",omitempty"` // run it for so long
	Finish  bool          `json:",omitempty"` // answer with the sample of all its turns
}

type order struct {
	settings
	Cache  store.Name
	Column store.Name // its name in the report
	Data   workload.Dataset
}

// A child is the state of the process of one cache.
type child struct {
	order
	fixture      *workload.Fixture
	trial        workload.Trial
	stopProfiles func() error
}

func serve(stdin io.Reader, stdout io.Writer) (err error) {
	var c child
	defer func() {
		if c.fixture != nil {
			err = errors.Join(err, c.fixture.Close())
		}
	}()
	requests := json.NewDecoder(stdin)
	answers := json.NewEncoder(stdout)
	for requests.More() {
		var r request
		if err := requests.Decode(&r); err != nil {
			return err
		}
		sample, err := c.answer(r)
		if err != nil {
			return fmt.Errorf("%s: %w", c.Column, err)
		}
		if err := answers.Encode(sample); err != nil {
			return err
		}
	}
	return nil
}

func (c *child) answer(r request) (sample workload.Sample, err error) {
	switch {
	case r.Open != nil:
		c.order = *r.Open
		c.fixture, err = workload.Open(c.Cache, c.Data)
	case r.Prepare != "":
		err = c.prepare(r.Prepare)
	case r.Finish:
		sample = c.trial.Take()
		err = c.stopProfiles()
	default:
		err = c.trial.Run(workload.Extent{Duration: r.Turn})
	}
	return sample, err
}

func (c *child) prepare(name string) (err error) {
	all := workload.All()
	i := slices.IndexFunc(all, func(w workload.Workload) bool { return w.Name == name })
	if i < 0 {
		return fmt.Errorf("no workload is named %s", name)
	}
	c.trial, err = c.fixture.Prepare(all[i], workload.Extent{Duration: c.length(all[i]) / 10})
	if err != nil {
		return err
	}
	file := strings.ReplaceAll(name, "/", "_") + "." + string(c.Column)
	c.stopProfiles, err = startProfiles(c.Profiles, filepath.Join(c.Out, "profiles", file))
	return err
}
