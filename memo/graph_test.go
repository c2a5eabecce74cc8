package memo_test

import (
	"context"
	"fmt"
	"hash/crc32"
	"math/rand/v2"
	"sync/atomic"

	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/memo"
	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/test/memsource"
)

const (
	graphQueries = 3 // node n is a key of query n%graphQueries
	graphKeys    = 10
)

var (
	graphTables     = []string{"rows", "more"}
	graphPartitions = []string{"p", "q"}
)

type stepKind int

const (
	getRow stepKind = iota
	getMany
	scanRows
	scanMany
	callNode
	readOutside
)

// A step is one read of a node. It is skipped depending on what was read before.
type step struct {
	kind     stepKind
	table    string
	in       []string // partitions
	key      []byte
	rows     rowcache.Range
	breakAt  int // after this many rows; 0 means never
	node     int
	optional bool
}

// A graph is random queries. A node calls only nodes before it.
type graph struct {
	nodes   [][]step
	modulus uint32 // a small one makes values come out equal
	outside atomic.Int64
}

func randomKey(random *rand.Rand) []byte {
	if k := random.IntN(graphKeys); k > 0 {
		return []byte{'a' + byte(k)}
	}
	return nil
}

func pick[T any](random *rand.Rand, from []T) T { return from[random.IntN(len(from))] }

func randomGraph(random *rand.Rand, volatile bool) *graph {
	g := &graph{nodes: make([][]step, 6+random.IntN(24)), modulus: pick(random, []uint32{2, 3, 1000})}
	for n := range g.nodes {
		for range 1 + random.IntN(4) {
			s := step{
				kind: stepKind(random.IntN(int(callNode))), table: pick(random, graphTables),
				in: []string{pick(random, graphPartitions)}, key: randomKey(random), optional: random.IntN(3) == 0,
				rows: rowcache.Range{Start: randomKey(random), End: randomKey(random), Reverse: random.IntN(2) == 0, Limit: random.IntN(3)},
			}
			switch {
			case n > 2 && random.IntN(3) > 0:
				s.kind = callNode
				s.node = random.IntN(n)
			case volatile && n%graphQueries == 0 && random.IntN(4) == 0:
				s.kind = readOutside
			case s.kind == getMany || s.kind == scanMany:
				s.in = graphPartitions
			case s.kind == scanRows:
				s.breakAt = random.IntN(3)
			}
			g.nodes[n] = append(g.nodes[n], s)
		}
	}
	return g
}

// evaluate runs a node, with a function that makes each step.
func (g *graph) evaluate(node int, do func(step) (string, error)) (int, error) {
	sum := uint32(node)
	for _, s := range g.nodes[node] {
		if s.optional && sum&4 == 0 {
			continue
		}
		text, err := do(s)
		if err != nil {
			return 0, err
		}
		sum = crc32.Update(sum, crc32.IEEETable, []byte(text))
	}
	return int(sum % g.modulus), nil
}

// rowsOf returns what a step that reads rows finds in one partition.
func (s step) rowsOf(data memsource.Data, partition string) []memsource.Row {
	place := memsource.Place{Table: s.table, Partition: partition}
	if s.kind == getRow || s.kind == getMany {
		if value, found := data.Get(place, s.key); found {
			return []memsource.Row{{Key: string(s.key), Value: value}}
		}
		return nil
	}
	rows := data.Scan(place, s.rows)
	if s.breakAt > 0 {
		rows = rows[:min(len(rows), s.breakAt)]
	}
	return rows
}

// plain makes a step that is no call, with no cache.
func (g *graph) plain(data memsource.Data, s step) string {
	if s.kind == readOutside {
		return fmt.Sprint(g.outside.Load())
	}
	var rows []memsource.Row
	for _, partition := range s.in {
		rows = append(rows, s.rowsOf(data, partition)...)
	}
	return fmt.Sprint(rows)
}

// fromScratch returns the value of each node.
func (g *graph) fromScratch(data memsource.Data) []int {
	values := make([]int, len(g.nodes))
	for n := range values {
		values[n], _ = g.evaluate(n, func(s step) (string, error) {
			if s.kind == callNode {
				return fmt.Sprint(values[s.node]), nil
			}
			return g.plain(data, s), nil
		})
	}
	return values
}

// A cachedGraph is a graph as queries of a Memo.
type cachedGraph struct {
	*graph
	*fixture
	tables  map[string]*rowcache.Table
	queries [graphQueries]*memo.Query[int, int]
	onStep  func()
	runs    []atomic.Int64
}

func (f *fixture) cacheGraph(g *graph, more rowcache.TableOptions) *cachedGraph {
	c := &cachedGraph{graph: g, fixture: f, onStep: func() {}, runs: make([]atomic.Int64, len(g.nodes))}
	c.tables = map[string]*rowcache.Table{"rows": f.table, "more": f.open("more", more)}
	for i := range c.queries {
		var err error
		c.queries[i], err = memo.Define(f.memo, fmt.Sprint("q", i), func(ctx context.Context, r *memo.Reader, node int) (int, error) {
			c.runs[node].Add(1)
			return g.evaluate(node, func(s step) (string, error) { return c.do(ctx, r, s) })
		}, memo.QueryOptions[int]{})
		require.NoError(f, err)
	}
	return c
}

func (c *cachedGraph) get(ctx context.Context, node int) (int, error) {
	return c.queries[node%graphQueries].Get(ctx, node)
}

func (c *cachedGraph) do(ctx context.Context, r *memo.Reader, s step) (string, error) {
	c.onStep()
	table, first, last := c.tables[s.table], []byte(s.in[0]), []byte(s.in[len(s.in)-1])
	var rows []memsource.Row
	add := func(key, value []byte, found bool) {
		if found {
			rows = append(rows, memsource.Row{Key: string(key), Value: string(value)})
		}
	}
	switch s.kind {
	case callNode:
		value, err := c.get(ctx, s.node)
		return fmt.Sprint(value), err
	case readOutside:
		r.Volatile()
		return c.plain(nil, s), nil
	case getRow:
		value, found, err := r.Get(ctx, table, first, s.key, []byte("x"))
		add(s.key, value[1:], found)
		return fmt.Sprint(rows), err
	case getMany:
		lookups := []rowcache.Lookup{{Partition: first, Key: s.key}, {Partition: last, Key: s.key}}
		err := r.GetMany(ctx, table, lookups)
		for _, l := range lookups {
			add(l.Key, l.Value, l.Found)
		}
		return fmt.Sprint(rows), err
	case scanMany:
		results, err := r.ScanMany(ctx, table, [][]byte{first, last}, s.rows)
		for _, result := range results {
			for _, row := range result {
				add(row.Key, row.Value, true)
			}
		}
		return fmt.Sprint(rows), err
	}
	for row, err := range r.Scan(ctx, table, first, s.rows) {
		if err != nil {
			return "", err
		}
		add(row.Key, row.Value, true)
		if len(rows) == s.breakAt {
			break
		}
	}
	return fmt.Sprint(rows), nil
}

// randomWrite returns a batch, and the same as mutations.
func (c *cachedGraph) randomWrite(random *rand.Rand) (*rowcache.Batch, []rowcache.Mutation) {
	var b rowcache.Batch
	mutations := make([]rowcache.Mutation, 1+random.IntN(4)/2)
	for i := range mutations {
		m := rowcache.Mutation{Table: pick(random, graphTables), Partition: []byte(pick(random, graphPartitions)), Key: randomKey(random)}
		table := c.tables[m.Table]
		switch random.IntN(10) {
		case 0:
			m.Op = rowcache.OpDeleteRange
			m.End = randomKey(random)
			if string(m.End) <= string(m.Key) {
				m.End = nil
			}
			b.DeleteRange(table, m.Partition, rowcache.Range{Start: m.Key, End: m.End})
		case 1, 2:
			m.Op = rowcache.OpDelete
			b.Delete(table, m.Partition, m.Key)
		default:
			m.Op = rowcache.OpPut
			m.Value = []byte{'0' + byte(random.IntN(3))}
			b.Put(table, m.Partition, m.Key, m.Value)
		}
		mutations[i] = m
	}
	return &b, mutations
}
