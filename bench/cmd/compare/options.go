package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/shoal/shoal/bench/internal/store"
	"github.com/shoal/shoal/bench/internal/workload"
)

type options struct {
	settings
	workloads []workload.Workload // each with only the selected caches
	baseline  string
	list      bool
}

// settings are the options that a child needs.
type settings struct {
	Out      string
	Duration time.Duration
	Scale    float64
	Profiles []profile
}

// length is the sum of each cache's turns in w.
func (s settings) length(w workload.Workload) time.Duration {
	if w.Writes() {
		return 2 * s.Duration // so that a cache on the Go heap meets the collections that it causes
	}
	return s.Duration
}

func parse(args []string, stderr io.Writer) (o options, _ error) {
	var names, caches regexp.Regexp
	f := flag.NewFlagSet("compare", flag.ContinueOnError)
	f.SetOutput(stderr)
	suite := f.String("suite", "all", "headline, extras or all")
	f.TextVar(&names, "workloads", regexp.MustCompile(""), "run the workloads whose names match this `regexp`")
	f.TextVar(&caches, "caches", regexp.MustCompile(""), "run the caches whose names match this `regexp`")
	f.BoolVar(&o.list, "list", false, "list the selected workloads and their caches, and run nothing")
	f.StringVar(&o.baseline, "baseline", "", "also measure the Shoal of this `program`, a build of this command at another revision")
	f.DurationVar(&o.Duration, "duration", time.Second, "the sum of a cache's turns in one workload; twice this for workloads with puts")
	f.Float64Var(&o.Scale, "scale", 1, "multiply the rows of every dataset by this")
	f.StringVar(&o.Out, "out", "results", "`directory` for the tables, charts and profiles")
	f.Func("profile", "write these `kinds` of profile, between commas: cpu, heap, mutex, block", func(list string) error {
		for name := range strings.SplitSeq(list, ",") {
			if !slices.Contains(profiles, profile(name)) {
				return fmt.Errorf("%q is none of %v", name, profiles)
			}
			if !slices.Contains(o.Profiles, profile(name)) {
				o.Profiles = append(o.Profiles, profile(name))
			}
		}
		return nil
	})
	if err := f.Parse(args); err != nil {
		return o, err
	}
	switch {
	case f.NArg() > 0:
		return o, fmt.Errorf("unexpected argument %q", f.Arg(0))
	case *suite != "all" && *suite != "headline" && *suite != "extras":
		return o, fmt.Errorf("--suite is %q, and must be headline, extras or all", *suite)
	case o.Duration <= 0 || !(o.Scale > 0):
		return o, errors.New("--duration and --scale must be above zero")
	}

	for _, w := range workload.All() {
		w.Caches = slices.DeleteFunc(slices.Clone(w.Caches), func(c store.Name) bool { return !caches.MatchString(string(c)) })
		inSuite := *suite == "all" || w.Group.Headline == (*suite == "headline")
		if inSuite && names.MatchString(w.Name) && len(w.Caches) > 0 {
			o.workloads = append(o.workloads, w)
		}
	}
	if len(o.workloads) == 0 {
		return o, errors.New("nothing is selected; --list alone shows the workloads and their caches")
	}
	return o, nil
}
