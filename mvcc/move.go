package mvcc

import (
	"github.com/shoal/shoal/arena"
	"github.com/shoal/shoal/mvcc/internal/record"
)

// Moved repairs the references to a block. It makes a Store an [arena.Mover].
func (s *Store) Moved(from, to arena.Ref) {
	switch s.arena.PurposeOf(to) {
	case arena.Row:
		s.entryMoved(from, to)
	case arena.Partition:
		if s.recs.At(to).Form == record.Locator {
			s.index.Replace(s.index.HashOf(to), from, to)
			return
		}
		for v := s.newest(to); v != 0; v = s.version(v).older {
			s.version(v).partition = to
		}
		s.forest.AnchorMoved(to)
		s.index.Replace(s.index.HashOf(to), from, to)
	case arena.Version:
		s.versionMoved(from, to)
	case arena.Tree:
		s.forest.NodeMoved(from, to)
	case arena.Policy:
		s.order.Moved(from, to)
	case arena.Index:
		s.index.OverflowMoved(from, to)
	}
}

func (s *Store) entryMoved(from, to ref) {
	r := s.recs.At(to)
	s.likelyVictim = 0
	if s.lastWritten == from {
		s.lastWritten = to
	}
	if r.Link == 0 || s.ordered(to) {
		s.order.Replace(from, to)
	} else {
		s.order.MoveMark(from, to)
	}
	if r.Link != 0 {
		s.relink(s.forest.TreeOf(to), from, to)
	}
	if r.Has(record.Indexed) {
		s.index.Replace(s.index.HashOf(to), from, to)
	}
}

func (s *Store) versionMoved(from, to ref) {
	ver := s.layer(to)
	s.order.Replace(from, to)
	s.forest.AnchorMoved(to)
	s.chain(ver.partition, ver.older, to)
	s.chain(ver.partition, to, ver.newer)
	if ver.older != 0 {
		s.linkLayers(ver.prev, to)
		s.linkLayers(to, ver.next)
	}
	if ver.hasGaps {
		s.relinkGapped(to)
	}
	if s.merges.at == from {
		s.merges.at = to
	}
}
