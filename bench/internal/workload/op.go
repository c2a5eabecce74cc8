package workload

import (
	"time"

	"github.com/shoal/shoal/bench/internal/rows"
	"github.com/shoal/shoal/bench/internal/store"
)

type op uint8

const (
	opGet op = iota
	opGetMany
	opMixed
	opPut
	opPutLatency
	opScan
	opScanReverse
	opSnapshotGet
	opSnapshotScan
	opSnapshotScanBesideWriter
	opResident
	opGC
)

// span is the number of rows that one operation covers.
func (o op) span() int {
	switch o {
	case opScan, opScanReverse, opSnapshotScan, opSnapshotScanBesideWriter:
		return rows.ScanRows
	}
	return 1
}

// batch is the number of operations between two looks at the clock. For snapshot
// scans it is also the number that share a snapshot.
func (o op) batch(valueSize int) int {
	if o.span() > 1 {
		return 16
	}
	return min(256, max(1, 256<<10/valueSize))
}

// A step makes one operation for each key.
type step func(keys []rows.Key) (rows.Tally, error)

// step binds o to a client, which must be able to do it.
func (o op) step(c store.Client, latencies *histogram) step {
	switch o {
	case opGetMany:
		if m, ok := c.(store.ManyGetter); ok {
			return m.GetMany
		}
	case opMixed:
		return mixed(c)
	case opPut:
		return c.Put
	case opPutLatency:
		return timed(c.Put, latencies)
	case opScan:
		return scan(c.(store.Ordered), rows.Forward)
	case opScanReverse:
		return scan(c.(store.Ordered), rows.Reverse)
	case opSnapshotGet:
		return c.(store.Versioned).SnapshotGet
	case opSnapshotScan, opSnapshotScanBesideWriter:
		return c.(store.Versioned).SnapshotScan
	}
	return c.Get
}

func scan(c store.Ordered, d rows.Direction) step {
	return func(lows []rows.Key) (rows.Tally, error) { return c.Scan(lows, d) }
}

// mixed alternates 12 gets and 4 puts.
func mixed(c store.Client) step {
	return func(keys []rows.Key) (t rows.Tally, _ error) {
		for len(keys) > 0 {
			n := min(len(keys), 16)
			gets, err := c.Get(keys[:n*3/4])
			if err != nil {
				return t, err
			}
			puts, err := c.Put(keys[n*3/4 : n])
			if err != nil {
				return t, err
			}
			t.Add(gets)
			t.Add(puts)
			keys = keys[n:]
		}
		return t, nil
	}
}

// timed records each operation's time, which includes one reading of the clock.
func timed(s step, latencies *histogram) step {
	return func(keys []rows.Key) (t rows.Tally, _ error) {
		start := time.Now()
		last := time.Duration(0)
		for i := range keys {
			one, err := s(keys[i : i+1])
			if err != nil {
				return t, err
			}
			now := time.Since(start)
			latencies.add(now - last)
			last = now
			t.Add(one)
		}
		return t, nil
	}
}
