package main

import (
	"context"
	"slices"
	"sync"

	"github.com/cespare/xxhash/v2"

	"github.com/shoal/shoal/rowcache"
)

// A gatedStore can hold off the writes to some partitions while the rest go on.
type gatedStore struct {
	store
	gates [1024]sync.RWMutex
}

func (s *gatedStore) gateOf(partition []byte) uint64 {
	return xxhash.Sum64(partition) % uint64(len(s.gates))
}

func (s *gatedStore) write(ctx context.Context, m rowcache.Mutation) error {
	gate := &s.gates[s.gateOf(m.Partition)]
	gate.RLock()
	defer gate.RUnlock()
	return s.store.write(ctx, m)
}

// holding runs f with no write to the partitions under way.
func (s *gatedStore) holding(partitions [][]byte, f func() error) error {
	var gates []uint64
	for _, p := range partitions {
		gates = append(gates, s.gateOf(p))
	}
	slices.Sort(gates)
	for _, i := range slices.Compact(gates) {
		s.gates[i].Lock()
		defer s.gates[i].Unlock()
	}
	return f()
}
