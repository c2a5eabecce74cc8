package workload

import (
	"fmt"
	"os"
	"runtime"
	"runtime/debug"
	"time"

	"github.com/shirou/gopsutil/v4/process"

	"github.com/shoal/shoal/bench/internal/rows"
	"github.com/shoal/shoal/bench/internal/store"
)

// settledRSS returns the resident size of the process once the Go heap has given
// back all that it can. That favours caches on the heap, which in service also
// carry the collector's headroom.
func settledRSS() (int64, error) {
	runtime.GC() // a sync.Pool outlives one collection
	debug.FreeOSMemory()
	m, err := (&process.Process{Pid: int32(os.Getpid())}).MemoryInfo()
	if err != nil {
		return 0, fmt.Errorf("read the resident size: %w", err)
	}
	return int64(m.RSS), nil
}

// A measured trial has its sample already.
type measured Sample

func (measured) Run(Extent) error { return nil }
func (m measured) Take() Sample   { return Sample(m) }

// resident also reads rows back, since a cache that lost some would look small.
func (s *Fixture) resident() (Trial, error) {
	if s.emptyRSSErr != nil {
		return nil, s.emptyRSSErr
	}
	rss, err := settledRSS()
	if err != nil {
		return nil, err
	}
	n := min(s.data.Rows, 100_000)
	check := loop{fixture: s, workers: []*worker{s.newWorker(opGet, rows.Draw(s.data.Shape, rows.Uniform, 1, n, 0))}}
	err = check.Run(Extent{Ops: n})
	perRow := float64(rss-s.emptyRSS) / float64(s.data.Rows)
	if s.data.Kind != store.Accounts { // whose size depends on who encodes them
		perRow -= float64(s.data.RowSize())
	}
	return measured{Value: perRow, Misses: check.Take().Misses}, err
}

// A collection is a trial whose operation is a whole garbage collection.
type collection struct {
	elapsed time.Duration
	n       int64
}

func (c *collection) Run(e Extent) error {
	start := time.Now()
	for n := 0; n < max(e.Ops, 1) || e.Ops == 0 && time.Since(start) < e.Duration; n++ {
		runtime.GC()
		c.n++
	}
	c.elapsed += time.Since(start)
	return nil
}

func (c *collection) Take() Sample {
	s := Sample{Value: float64(c.elapsed) / float64(c.n), Ops: c.n}
	*c = collection{}
	return s
}
