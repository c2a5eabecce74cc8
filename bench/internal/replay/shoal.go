package replay

import (
	"context"
	"errors"
	"fmt"

	"github.com/shoal/shoal/rowcache"
)

const minShoalMemory = 1 << 20

// shoal keeps each key as a partition with only a static row.
type shoal struct {
	cache *rowcache.Cache
	table *rowcache.Table
	value []byte
}

func openShoal(policy rowcache.Policy) opener {
	return func(r room) (cache, error) {
		if r.Limit < minShoalMemory {
			return nil, fmt.Errorf("%w: at least %s", errTooSmall, formatBytes(minShoalMemory))
		}
		c, err := rowcache.New(rowcache.Options{Memory: r.Limit, Policy: policy})
		if err != nil {
			return nil, err
		}
		t, err := c.OpenTable("trace", rowcache.TableOptions{})
		if err != nil {
			return nil, errors.Join(err, c.Close())
		}
		return &shoal{cache: c, table: t}, nil
	}
}

func (s *shoal) get(key string) (hit bool, err error) {
	s.value, hit, err = s.table.Get(context.Background(), []byte(key), nil, s.value[:0])
	if errors.Is(err, rowcache.ErrTooLarge) {
		return false, nil
	}
	return hit, err
}

func (s *shoal) set(key string, value []byte, _ int64) error {
	err := s.table.Put(context.Background(), []byte(key), nil, value)
	if errors.Is(err, rowcache.ErrTooLarge) {
		return errTooLarge
	}
	return err
}

// Close can fail only in a source, and there is none.
func (s *shoal) close() { _ = s.cache.Close() }
