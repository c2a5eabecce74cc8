package workload

import (
	"cmp"
	"errors"
	"fmt"
	"runtime"
	"sync"
	"time"

	"github.com/shoal/shoal/bench/internal/rows"
)

// An Extent is the length of a run: a number of operations if that is set, and
// otherwise a time.
type Extent struct {
	Ops      int
	Duration time.Duration
}

// A loop is a trial in which goroutines repeat one operation.
type loop struct {
	fixture *Fixture
	op      op
	workers []*worker
	writer  *worker // or nil

	// Since the last Take:
	total, written      outcome
	elapsed, writerTime time.Duration
	// At the last Take:
	sourceReads int64
	mallocs     uint64
}

// A worker is what one goroutine needs.
type worker struct {
	stream    rows.Stream
	keys      []rows.Key
	step      step
	latencies *histogram // or nil
}

// An outcome is what one goroutine did.
type outcome struct {
	rows.Tally
	ops int64
	err error
}

func (o *outcome) add(other outcome) {
	o.Add(other.Tally)
	o.ops += other.ops
	o.err = cmp.Or(o.err, other.err)
}

func (s *Fixture) newLoop(w Workload) *loop {
	l := &loop{fixture: s, op: w.op, workers: make([]*worker, cmp.Or(w.goroutines, runtime.GOMAXPROCS(0)))}
	shape := s.data.Shape
	if w.oneHot {
		if w.op.span() == 1 {
			shape.PartitionRows = 1
		}
		shape.Rows = shape.PartitionRows
	}
	// Long enough that repeating it does not shrink the set of rows in use.
	length := max(2*shape.Rows, min(64*shape.Rows, 2<<20))
	length = max(length/len(l.workers)/w.op.span(), 1024)

	var wg sync.WaitGroup
	for i := range l.workers {
		wg.Go(func() {
			if w.keys == nil {
				l.workers[i] = s.newWorker(w.op, s.unused.Stream(w.op.span()))
			} else {
				l.workers[i] = s.newWorker(w.op, rows.Draw(shape, w.keys, w.op.span(), length, uint64(i+1)))
			}
		})
	}
	wg.Wait()
	if w.op == opSnapshotScanBesideWriter {
		l.writer = s.newWorker(opPut, rows.Draw(shape, rows.Uniform, 1, shape.Rows, 0))
	}
	return l
}

func (s *Fixture) newWorker(o op, stream rows.Stream) *worker {
	w := &worker{stream: stream, keys: make([]rows.Key, o.batch(s.data.ValueSize))}
	if o == opPutLatency {
		w.latencies = new(histogram)
	}
	w.step = o.step(s.store.Client(), w.latencies)
	return w
}

func (l *loop) Run(e Extent) error {
	outcomes := make([]outcome, len(l.workers))
	crowded := len(l.workers) > runtime.GOMAXPROCS(0)

	var wg sync.WaitGroup
	start := time.Now()
	stopWriter := l.startWriter(start)
	for i, w := range l.workers {
		share := Extent{(e.Ops + len(l.workers) - 1) / len(l.workers), e.Duration}
		wg.Go(func() { outcomes[i] = w.run(start, share, crowded) })
	}
	wg.Wait()
	l.elapsed += time.Since(start)
	l.written.add(stopWriter())
	l.writerTime += time.Since(start)

	for _, o := range outcomes {
		l.total.add(o)
	}
	err := cmp.Or(l.written.err, l.total.err)
	if l.total.Wrong > 0 {
		err = errors.Join(err, fmt.Errorf("%d wrong values in %d operations", l.total.Wrong, l.total.ops))
	}
	return err
}

func (l *loop) Take() Sample {
	total := l.total
	sourceReads := l.fixture.sourceReads()
	mallocs := memStats().Mallocs
	ops := float64(total.ops)
	reads, puts := ops, ops
	if l.op == opMixed {
		reads, puts = ops*3/4, ops/4
	}
	s := Sample{
		Value:      float64(l.elapsed) / ops,
		Ops:        total.ops,
		Misses:     float64(total.Misses+sourceReads-l.sourceReads) / reads,
		Dropped:    float64(total.Dropped) / puts,
		Allocs:     float64(mallocs-l.mallocs) / ops,
		WriterPuts: float64(l.written.ops) / l.writerTime.Seconds(),
	}
	if l.op == opPutLatency {
		s.Value = float64(l.takeLatencies().quantile(0.999))
	}
	*l = loop{fixture: l.fixture, op: l.op, workers: l.workers, writer: l.writer, sourceReads: sourceReads, mallocs: mallocs}
	return s
}

// run makes at least one batch. If crowded, it yields after each: a time slice is
// so long that most goroutines would otherwise never get a turn.
func (w *worker) run(start time.Time, e Extent, crowded bool) (o outcome) {
	for {
		keys := w.keys
		if e.Ops > 0 {
			keys = keys[:min(len(keys), e.Ops-int(o.ops))]
		}
		w.do(keys, &o)
		if o.err != nil || int(o.ops) == e.Ops || e.Ops == 0 && time.Since(start) >= e.Duration {
			return o
		}
		if crowded {
			runtime.Gosched()
		}
	}
}

func (w *worker) do(keys []rows.Key, o *outcome) {
	w.stream.Fill(keys)
	t, err := w.step(keys)
	o.Add(t)
	o.ops += int64(len(keys))
	o.err = err
}

// writerPace is the time that the steady writer has for each put.
const writerPace = time.Second / 100_000

// startWriter starts the steady writer, if there is one. It keeps to a pace so
// that a store with faster writes is not given more of them to bear.
func (l *loop) startWriter(start time.Time) (stop func() outcome) {
	if l.writer == nil {
		return func() outcome { return outcome{} }
	}
	quit, done := make(chan struct{}), make(chan outcome)
	go func() {
		var o outcome
		defer func() { done <- o }()
		for o.err == nil {
			l.writer.do(l.writer.keys[:32], &o)
			select {
			case <-quit:
				return
			default:
				time.Sleep(time.Duration(o.ops)*writerPace - time.Since(start))
			}
		}
	}()
	return func() outcome {
		close(quit)
		return <-done
	}
}

// takeLatencies merges the workers' histograms, and clears them for the next run.
func (l *loop) takeLatencies() *histogram {
	all := new(histogram)
	for _, w := range l.workers {
		all.merge(w.latencies)
		clear(w.latencies[:])
	}
	return all
}

func memStats() (m runtime.MemStats) {
	runtime.ReadMemStats(&m)
	return m
}
