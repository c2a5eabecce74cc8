package main

import (
	"bytes"
	"context"
	"fmt"

	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/rowcache/key"
)

const (
	widestRange = 200 // rows
	maxExamples = 3
)

// A checker compares the cache's answers with the database's, byte for byte. It
// holds off writes to the partitions in question, so only one answer is right.
// One goroutine uses it at a time.
type checker struct {
	cache    *gatedStore
	database directReader
	mix      *mix
	result   checkReport
}

// round asks one question of each kind.
func (c *checker) round(ctx context.Context) error {
	err := c.get(ctx, c.mix.get(false))
	if err == nil {
		err = c.get(ctx, c.mix.get(true))
	}
	if err == nil {
		err = c.scan(ctx, c.mix.scan())
	}
	if err == nil {
		err = c.scan(ctx, c.anyRange())
	}
	if err == nil {
		err = c.snapshot(ctx)
	}
	if err != nil {
		return fmt.Errorf("checking: %w", err)
	}
	return nil
}

// twice is how often a question is asked: the first may load what the second hits.
const twice = 2

func (c *checker) get(ctx context.Context, o op) error {
	return c.cache.holding([][]byte{o.partition}, func() error {
		want, err := getRow(ctx, c.database, o)
		if err != nil {
			return err
		}
		count := &c.result.Gets
		if len(want) == 0 {
			count = &c.result.AbsentKeys
		}
		for range twice {
			got, err := getRow(ctx, c.cache, o)
			if err != nil {
				return err
			}
			*count++
			c.compare("get", o.partition, got, want)
		}
		return nil
	})
}

func (c *checker) scan(ctx context.Context, o op) error {
	return c.cache.holding([][]byte{o.partition}, func() error {
		want, err := collect(c.database.scan(ctx, o.partition, o.span))
		if err != nil {
			return err
		}
		for range twice {
			got, err := collect(c.cache.scan(ctx, o.partition, o.span))
			if err != nil {
				return err
			}
			c.result.Scans++
			c.compare("scan", o.partition, got, want)
		}
		return nil
	})
}

// anyRange crosses the cached rows and gaps that "latest" never reaches.
func (c *checker) anyRange() op {
	rng := c.mix.rng
	p := c.mix.keys.pickPartition(rng)
	r := rowcache.Range{Start: p.pickRow(rng), End: p.pickRow(rng), Reverse: rng.IntN(2) == 0, Limit: widestRange}
	if bytes.Compare(r.Start, r.End) > 0 {
		r.Start, r.End = r.End, r.Start
	}
	switch rng.IntN(4) {
	case 0:
		r.Start = nil
	case 1:
		r.End = nil
	}
	return op{kind: opScan, partition: p.key, span: r}
}

// snapshot notes the right answers as the snapshot opens, and asks for them only
// after the writers are back and its own write has changed one.
func (c *checker) snapshot(ctx context.Context) (err error) {
	many := c.mix.snapshot()
	p := c.mix.keys.pickPartition(c.mix.rng)
	many.partitions = appendDistinct(many.partitions, p.key)
	one := op{partition: p.key, key: p.pickRow(c.mix.rng)}
	var change op
	if c.mix.keys.write != nil {
		change = c.mix.write(p)
		if len(change.mutation.Key) > 0 {
			one.key = change.mutation.Key
		}
	}

	var snap snapshot
	var wantOne []rowcache.Row
	var wantMany [][]rowcache.Row
	err = c.cache.holding(many.partitions, func() (err error) {
		if wantOne, err = getRow(ctx, c.database, one); err != nil {
			return err
		}
		if wantMany, err = c.database.scanMany(ctx, many.partitions, many.span); err != nil {
			return err
		}
		snap, err = c.cache.snapshot(ctx)
		return err
	})
	if err != nil {
		return err
	}
	defer closing(&err, snap.close)
	if change.kind == opWrite {
		if err := c.cache.write(ctx, change.mutation); err != nil {
			return err
		}
	}

	gotOne, err := getRow(ctx, snap, one)
	if err != nil {
		return err
	}
	c.result.SnapshotReads++
	c.compare("snapshot get", one.partition, gotOne, wantOne)

	gotMany, err := snap.scanMany(ctx, many.partitions, many.span)
	if err != nil {
		return err
	}
	for i, want := range wantMany {
		c.result.SnapshotReads++
		c.compare("snapshot scan", many.partitions[i], gotMany[i], want)
	}
	return nil
}

// getRow returns one row or none, so that all answers compare alike.
func getRow(ctx context.Context, from getter, o op) ([]rowcache.Row, error) {
	value, found, err := from.get(ctx, o.partition, o.key, nil)
	if err != nil || !found {
		return nil, err
	}
	return []rowcache.Row{{Key: o.key, Value: value}}, nil
}

func (c *checker) compare(what string, partition []byte, got, want []rowcache.Row) {
	c.result.Compared++
	difference := firstDifference(got, want)
	if difference == "" {
		return
	}
	c.result.Differences++
	if len(c.result.Examples) < maxExamples {
		c.result.Examples = append(c.result.Examples, fmt.Sprintf("%s in partition %s: %s", what, show(partition), difference))
	}
}

// firstDifference returns "" if there is none.
func firstDifference(got, want []rowcache.Row) string {
	for i := range min(len(got), len(want)) {
		switch g, w := got[i], want[i]; {
		case !bytes.Equal(g.Key, w.Key):
			return fmt.Sprintf("the cache has row %s where the database has row %s", show(g.Key), show(w.Key))
		case !bytes.Equal(g.Value, w.Value):
			return fmt.Sprintf("row %s is %s in the cache and %s in the database", show(g.Key), show(g.Value), show(w.Value))
		}
	}
	switch {
	case len(got) > len(want):
		return fmt.Sprintf("only the cache has row %s", show(got[len(want)].Key))
	case len(got) < len(want):
		return fmt.Sprintf("only the database has row %s", show(want[len(got)].Key))
	}
	return ""
}

func show(tuple []byte) string { return shorten(key.Format(tuple), 120) }
