package main

import (
	"math/rand/v2"

	"github.com/shoal/shoal/rowcache"
)

type opKind uint8

const (
	opGet opKind = iota
	opScan
	opSnapshot
	opWrite // last, so that a read-only mix can leave it off
	opKinds
)

func (k opKind) String() string {
	return [opKinds]string{"get", "scan", "snapshot", "write"}[k]
}

var shares = [opKinds]int{opGet: 80, opScan: 16, opSnapshot: 2, opWrite: 2}

const (
	absentOneIn        = 20 // of gets
	scanRows           = 50
	snapshotPartitions = 20
	snapshotRows       = 5
)

// An op is one operation of the workload.
type op struct {
	kind           opKind
	partition, key []byte            // of a get; a scan has only the partition
	partitions     [][]byte          // of a snapshot
	span           rowcache.Range    // of a scan or snapshot
	mutation       rowcache.Mutation // of a write
}

// sourceReads is how often the op reads the source if there is no cache.
func (o *op) sourceReads() int64 {
	switch o.kind {
	case opSnapshot:
		return int64(len(o.partitions))
	case opWrite:
		return 0
	}
	return 1
}

// A mix makes one goroutine's operations. They depend only on its arguments,
// and never on the answers.
type mix struct {
	keys   *keyspace
	rng    *rand.Rand
	total  int // of the shares in use
	serial int64
}

// streams is the number of mixes in a phase: the workers' and the checker's.
const streams = maxWorkers + 1

func newMix(keys *keyspace, ph phase, stream int) *mix {
	m := &mix{keys: keys, serial: int64(ph)<<40 | int64(stream)}
	m.rng = rand.New(rand.NewPCG(seed, uint64(m.serial)))
	for kind, share := range shares {
		if opKind(kind) != opWrite || keys.write != nil {
			m.total += share
		}
	}
	return m
}

func (m *mix) next() op {
	kind := opGet
	for n := m.rng.IntN(m.total); n >= shares[kind]; kind++ {
		n -= shares[kind]
	}
	switch kind {
	case opScan:
		return m.scan()
	case opSnapshot:
		return m.snapshot()
	case opWrite:
		return m.write(m.keys.pickPartition(m.rng))
	}
	return m.get(m.rng.IntN(absentOneIn) == 0)
}

func (m *mix) get(absent bool) op {
	p := m.keys.pickPartition(m.rng)
	o := op{kind: opGet, partition: p.key, key: p.pickRow(m.rng)}
	if absent && len(o.key) == 0 {
		o.partition = unlikely(o.partition)
	} else if absent {
		o.key = unlikely(o.key)
	}
	return o
}

func (m *mix) scan() op {
	return op{kind: opScan, partition: m.keys.pickPartition(m.rng).key, span: m.keys.latest(scanRows)}
}

// snapshot may draw a popular partition twice, and then reads it once.
func (m *mix) snapshot() op {
	o := op{kind: opSnapshot, span: m.keys.latest(snapshotRows), partitions: make([][]byte, 0, snapshotPartitions)}
	for range snapshotPartitions {
		o.partitions = appendDistinct(o.partitions, m.keys.pickPartition(m.rng).key)
	}
	return o
}

func (m *mix) write(p partition) op {
	m.serial += streams
	return op{kind: opWrite, mutation: m.keys.write(m.rng, p, m.serial)}
}

func appendDistinct(keys [][]byte, k []byte) [][]byte {
	for _, have := range keys {
		if string(have) == string(k) {
			return keys
		}
	}
	return append(keys, k)
}
