package store

import (
	"errors"
	"os"
	"path/filepath"

	bolt "go.etcd.io/bbolt"

	"github.com/shoal/shoal/bench/internal/rows"
)

var boltBucket = []byte("rows")

// A boltStore never syncs, has full pages, and has them all mapped in. It shares
// its values with readers.
type boltStore struct {
	db    *bolt.DB
	dir   string
	shape rows.Shape
}

func openBolt(c Config) (Store, error) {
	dir, err := os.MkdirTemp("", "shoal-bbolt-")
	if err != nil {
		return nil, err
	}
	db, err := bolt.Open(filepath.Join(dir, "db"), 0o600, &bolt.Options{
		NoSync:          true,
		NoGrowSync:      true,
		NoFreelistSync:  true,
		NoStatistics:    true, // they cost each transaction a lock
		FreelistType:    bolt.FreelistMapType,
		InitialMmapSize: c.bytes(16) + 64<<20, // a new mapping would wait for all readers
	})
	if err != nil {
		return nil, errors.Join(err, os.RemoveAll(dir))
	}
	return &boltStore{db, dir, c.Shape}, nil
}

func (s *boltStore) load() error {
	err := eachBatch(s.shape, 0, s.shape.Partitions(), func(keys []rows.Key) error {
		_, err := s.Put(keys)
		return err
	})
	if err != nil {
		return err
	}
	// Otherwise the kernel would write the file back during a measurement.
	if err := s.db.Sync(); err != nil {
		return err
	}
	return s.db.View(func(tx *bolt.Tx) error {
		return tx.Bucket(boltBucket).ForEach(func(_, _ []byte) error { return nil })
	})
}

func (s *boltStore) Client() Client { return s }
func (s *boltStore) Close() error   { return errors.Join(s.db.Close(), os.RemoveAll(s.dir)) }

// Get is SnapshotGet, since bbolt reads only in a transaction.
func (s *boltStore) Get(keys []rows.Key) (rows.Tally, error) { return s.SnapshotGet(keys) }

func (s *boltStore) SnapshotGet(keys []rows.Key) (t rows.Tally, _ error) {
	for i := range keys {
		tx, err := s.db.Begin(false)
		if err != nil {
			return t, err
		}
		v := tx.Bucket(boltBucket).Get(keys[i][:])
		t.Read(v != nil, rows.Valid(&keys[i], v, s.shape.ValueSize))
		if err := tx.Rollback(); err != nil {
			return t, err
		}
	}
	return t, nil
}

// Put makes one transaction of all its keys.
func (s *boltStore) Put(keys []rows.Key) (rows.Tally, error) {
	return rows.Tally{}, s.db.Update(func(tx *bolt.Tx) error {
		b, err := tx.CreateBucketIfNotExists(boltBucket)
		if err != nil {
			return err
		}
		b.FillPercent = 1 // rows are appended or overwritten, never inserted
		for i := 0; i < len(keys) && err == nil; i++ {
			err = b.Put(keys[i][:], rows.NewValue(&keys[i], s.shape.ValueSize))
		}
		return err
	})
}

func (s *boltStore) Scan(lows []rows.Key, d rows.Direction) (t rows.Tally, err error) {
	for i := 0; i < len(lows) && err == nil; i++ {
		err = s.scan(lows[i:i+1], d, &t)
	}
	return t, err
}

func (s *boltStore) SnapshotScan(lows []rows.Key) (t rows.Tally, err error) {
	err = s.scan(lows, rows.Forward, &t)
	return t, err
}

func (s *boltStore) scan(lows []rows.Key, d rows.Direction, t *rows.Tally) error {
	tx, err := s.db.Begin(false)
	if err != nil {
		return err
	}
	c := tx.Bucket(boltBucket).Cursor()
	for i := range lows {
		check := rows.NewScan(&lows[i], d, s.shape.ValueSize)
		var first rows.Key
		first.Set(lows[i].Partition(), check.Next())
		for k, v := c.Seek(first[:]); k != nil && check.Row((*rows.Key)(k).Row(), v); {
			if d == rows.Forward {
				k, v = c.Next()
			} else {
				k, v = c.Prev()
			}
		}
		t.Scanned(&check)
	}
	return tx.Rollback()
}
