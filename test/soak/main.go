// Soak drives a cache with every kind of call from many goroutines, and gives a
// verdict on its answers and its resident memory. It uses every kind of table, with
// shifting row sizes, long snapshots, budget changes, and a source that fails, panics
// and stalls. Memory is judged only on Linux.
//
//	go run ./test/soak -duration 20m
//
// It exits with 1 if the verdict is a failure, and with 2 if it could not run.
package main

import (
	"context"
	"errors"
	"flag"
	"io"
	"math/rand/v2"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/test/harness"
)

type config struct {
	duration   time.Duration
	calls      int64 // zero means no limit
	seed       uint64
	memory     int64
	goroutines int
	policy     rowcache.Policy
	tables     []tableKind
}

func main() { harness.Main(&config{tables: tableKinds}) }

func (c *config) Define(flags *flag.FlagSet) {
	c.memory = 64 << 20
	flags.DurationVar(&c.duration, "duration", time.Minute, "how long to run")
	flags.Int64Var(&c.calls, "calls", 0, "stop sooner, after so many calls")
	flags.Uint64Var(&c.seed, "seed", 0, "decides each goroutine's calls, but not how they interleave (default random)")
	flags.IntVar(&c.goroutines, "goroutines", 64, "how many goroutines call the cache")
	flags.Func("memory", "the largest budget, a `size` such as 256MiB (default 64MiB)", func(text string) error {
		bytes, err := humanize.ParseBytes(text)
		c.memory = int64(min(bytes, 1<<62))
		return err
	})
	flags.Func("policy", "the `name` of the eviction policy: adaptive (the default), sieve or lru", func(text string) error {
		for _, c.policy = range []rowcache.Policy{rowcache.Adaptive, rowcache.SIEVE, rowcache.LRU} {
			if c.policy.String() == text {
				return nil
			}
		}
		return errors.New("it is none of adaptive, sieve and lru")
	})
}

func (c *config) Validate() error {
	if c.duration <= 0 || c.goroutines <= 0 || c.memory <= 0 || c.calls < 0 {
		return errors.New("the flags' values must be positive")
	}
	return nil
}

func (c *config) Run(ctx context.Context, out io.Writer) (passed bool, _ error) {
	if c.seed == 0 {
		c.seed = rand.Uint64()
	}
	s, err := newSoak(*c, out)
	return err == nil && s.run(ctx), err
}
