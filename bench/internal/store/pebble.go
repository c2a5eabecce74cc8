package store

import (
	"context"
	"errors"
	"os"

	"github.com/cockroachdb/pebble/v2"

	"github.com/shoal/shoal/bench/internal/rows"
)

// A pebbleStore has no log, is compacted into one level, and has every block in its cache.
type pebbleStore struct {
	db    *pebble.DB
	dir   string
	shape rows.Shape
}

type quietLogger struct{ pebble.Logger }

func (quietLogger) Infof(string, ...any) {}

func openPebble(c Config) (Store, error) {
	dir, err := os.MkdirTemp("", "shoal-pebble-")
	if err != nil {
		return nil, err
	}
	const memTable = 64 << 20
	o := &pebble.Options{
		CacheSize:          int64(c.bytes(16)) + 4*memTable, // memtables are charged to the cache
		MemTableSize:       memTable,
		DisableWAL:         true,
		FormatMajorVersion: pebble.FormatNewest,
		Logger:             quietLogger{pebble.DefaultLogger},
	}
	o.ApplyCompressionSettings(func() pebble.DBCompressionSettings { return pebble.DBCompressionNone })
	db, err := pebble.Open(dir, o)
	if err != nil {
		return nil, errors.Join(err, os.RemoveAll(dir))
	}
	return &pebbleStore{db, dir, c.Shape}, nil
}

func (s *pebbleStore) load() error {
	c := s.Client()
	err := eachBatch(s.shape, 0, s.shape.Partitions(), func(keys []rows.Key) error {
		_, err := c.Put(keys)
		return err
	})
	if err != nil {
		return err
	}
	if err := s.db.Compact(context.Background(), []byte{0}, []byte{0xff}, true); err != nil {
		return err
	}
	it, err := s.db.NewIter(nil)
	if err != nil {
		return err
	}
	for ok := it.First(); ok; ok = it.Next() {
		it.Value() // brings its block into the cache
	}
	return it.Close()
}

func (s *pebbleStore) Close() error { return errors.Join(s.db.Close(), os.RemoveAll(s.dir)) }

func (s *pebbleStore) Client() Client {
	return &pebbleClient{s.db, rows.Buffer(s.shape.ValueSize), (*rows.Key)(rows.Buffer(rows.KeySize))}
}

type pebbleClient struct {
	db    *pebble.DB
	value []byte
	bound *rows.Key
}

func (c *pebbleClient) Get(keys []rows.Key) (t rows.Tally, err error) {
	for i := 0; i < len(keys) && err == nil; i++ {
		err = c.get(c.db, &keys[i], &t)
	}
	return t, err
}

func (c *pebbleClient) SnapshotGet(keys []rows.Key) (t rows.Tally, err error) {
	for i := 0; i < len(keys) && err == nil; i++ {
		snap := c.db.NewSnapshot()
		err = errors.Join(c.get(snap, &keys[i], &t), snap.Close())
	}
	return t, err
}

func (c *pebbleClient) get(r pebble.Reader, k *rows.Key, t *rows.Tally) error {
	v, closer, err := r.Get(k[:])
	if errors.Is(err, pebble.ErrNotFound) {
		t.Misses++
		return nil
	} else if err != nil {
		return err
	}
	t.Read(true, rows.Valid(k, v, len(c.value)))
	return closer.Close()
}

// Put makes one batch of all its keys.
func (c *pebbleClient) Put(keys []rows.Key) (t rows.Tally, err error) {
	b := c.db.NewBatch()
	for i := 0; i < len(keys) && err == nil; i++ {
		rows.Stamp(c.value, &keys[i])
		err = b.Set(keys[i][:], c.value, nil)
	}
	if err == nil {
		err = b.Commit(pebble.NoSync)
	}
	return t, errors.Join(err, b.Close())
}

// Scan opens an iterator for each scan, since an old one would not see new writes.
func (c *pebbleClient) Scan(lows []rows.Key, d rows.Direction) (t rows.Tally, err error) {
	for i := 0; i < len(lows) && err == nil; i++ {
		err = c.scan(lows[i:i+1], d, &t)
	}
	return t, err
}

// SnapshotScan needs no pebble.Snapshot: one iterator is one point in time, and is cheaper.
func (c *pebbleClient) SnapshotScan(lows []rows.Key) (t rows.Tally, err error) {
	err = c.scan(lows, rows.Forward, &t)
	return t, err
}

func (c *pebbleClient) scan(lows []rows.Key, d rows.Direction, t *rows.Tally) error {
	it, err := c.db.NewIter(nil)
	if err != nil {
		return err
	}
	for i := range lows {
		check := rows.NewScan(&lows[i], d, len(c.value))
		if d == rows.Forward {
			for ok := it.SeekGE(lows[i][:]); ok && check.Row((*rows.Key)(it.Key()).Row(), it.Value()); {
				ok = it.Next()
			}
		} else {
			c.bound.Set(lows[i].Partition(), check.Next()+1)
			for ok := it.SeekLT(c.bound[:]); ok && check.Row((*rows.Key)(it.Key()).Row(), it.Value()); {
				ok = it.Prev()
			}
		}
		t.Scanned(&check)
	}
	return it.Close()
}
