// Package store puts Shoal and its peers behind one interface.
//
// Every method takes a batch of keys and loops over it with direct calls, so the
// interface costs one call a batch. That is why the loops look alike and are not shared.
package store

import (
	"errors"
	"fmt"
	"runtime"
	"sync"
	"time"

	"github.com/shoal/shoal/bench/internal/rows"
)

// A Config says what a store has to hold.
type Config struct {
	rows.Shape
	Use  Use
	Kind Kind

	TTL          time.Duration // for Accounts and Expiring
	Keys         Keys          // for Accounts
	Profiles     bool          // for Accounts: each value has a slice and a pointer
	Cancellable  bool          // for Accounts: the context of each call can be cancelled
	RowsPerEntry int           // if set, a full cache has room for one row in so many
}

// A Kind says what the rows stand for, and through which API they are read.
type Kind uint8

// The kinds of data.
const (
	Raw      Kind = iota // the rows themselves
	Expiring             // their values, with a TTL, under keys of any length
	Accounts             // a struct for each row, behind a loader
	Chat                 // messages in PostgreSQL
)

// A Use decides how much room a store gets.
type Use uint8

// The uses of a store.
const (
	Read      Use = iota // room for all rows, so that no read misses
	Rewritten            // the same, and rows will be overwritten
	Full                 // room for about two thirds of the rows, so that every new row evicts
	Mirror               // Full, in front of a source
)

func (c Config) full() bool { return c.Use == Full || c.Use == Mirror }

// Entries is the capacity of a cache that counts entries.
func (c Config) Entries() int {
	switch {
	case c.RowsPerEntry > 0:
		return c.Rows / c.RowsPerEntry
	case c.full():
		return c.Rows * 2 / 3
	}
	return c.Rows + c.Rows/8
}

// bytes is the capacity of a cache that counts bytes, and adds overhead to each row.
func (c Config) bytes(overhead int) int {
	if c.full() {
		return c.Entries() * (c.RowSize() + overhead)
	}
	return 2 * c.Rows * (c.RowSize() + overhead)
}

// A Store is a cache or a database that holds the rows of its Config.
type Store interface {
	// Client returns a client for one goroutine.
	Client() Client
	Close() error
}

// A Client has the buffers of one goroutine. It checks all that it reads.
type Client interface {
	Get(keys []rows.Key) (rows.Tally, error)
	Put(keys []rows.Key) (rows.Tally, error)
}

// ManyKeys is the number of keys in one GetMany.
const ManyKeys = 32

// A ManyGetter is a client that is faster when it has [ManyKeys] keys at once.
type ManyGetter interface {
	GetMany(keys []rows.Key) (rows.Tally, error)
}

// An Ordered client can scan. Each key is the lowest of [rows.ScanRows] rows.
type Ordered interface {
	Scan(lows []rows.Key, d rows.Direction) (rows.Tally, error)
}

// A Versioned client has snapshots.
type Versioned interface {
	// SnapshotGet opens a snapshot for each key, reads the key, and closes it.
	SnapshotGet(keys []rows.Key) (rows.Tally, error)
	// SnapshotScan makes all its scans, forward, in one snapshot.
	SnapshotScan(lows []rows.Key) (rows.Tally, error)
}

// A Mirroring store counts the reads that went on to its source.
type Mirroring interface {
	SourceReads() int64
}

// A loader needs more than plain puts to take in all its rows.
type loader interface {
	load() error
}

// Open returns a store that is loaded with the rows of c, in the order of their keys.
func Open(name Name, c Config) (Store, error) {
	s, err := openUnloaded(name, c)
	if err != nil {
		return nil, fmt.Errorf("open %s: %w", name, err)
	}
	if l, ok := s.(loader); ok {
		err = l.load()
	} else {
		err = putAll(s, c.Shape)
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("load %s: %w", name, err), s.Close())
	}
	return s, nil
}

func openUnloaded(name Name, c Config) (Store, error) {
	switch c.Kind {
	case Expiring:
		return openExpiring(name, c)
	case Accounts:
		return openService(name, c)
	case Chat:
		return openChat(name, c)
	}
	if open, ok := openers[name]; ok {
		return open(c)
	}
	return nil, errors.ErrUnsupported
}

// putAll puts every row, with a share of the partitions for each core.
func putAll(s Store, shape rows.Shape) error {
	errs := make([]error, runtime.GOMAXPROCS(0))
	var wg sync.WaitGroup
	for i := range errs {
		wg.Go(func() {
			c := s.Client()
			n := shape.Partitions()
			errs[i] = eachBatch(shape, n*i/len(errs), n*(i+1)/len(errs), func(keys []rows.Key) error {
				_, err := c.Put(keys)
				return err
			})
		})
	}
	wg.Wait()
	return errors.Join(errs...)
}

// eachBatch calls f with the keys of the partitions in [from, to), in order.
func eachBatch(shape rows.Shape, from, to int, f func([]rows.Key) error) error {
	buf := make([]rows.Key, 10_000)
	for next, end := from*shape.PartitionRows, to*shape.PartitionRows; next < end; {
		keys := buf[:min(len(buf), end-next)]
		for i := range keys {
			keys[i].Set(uint64(next/shape.PartitionRows), uint64(next%shape.PartitionRows))
			next++
		}
		if err := f(keys); err != nil {
			return err
		}
	}
	return nil
}
