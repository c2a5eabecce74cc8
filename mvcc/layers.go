package mvcc

import (
	"bytes"

	"github.com/shoal/shoal/internal/region"
	"github.com/shoal/shoal/mvcc/internal/tree"
)

// A partition's oldest version is its base, and all others are layers. So that a reader
// need not visit each layer, two structures lead to what it needs:
//
//   - The layer index is a second tree over the entries of all layers, ordered by key and
//     then newest first. The partition record is its anchor.
//   - The layers that have had a continuous gap form a chain of their own.
type layer struct {
	datedVersion
	prev, next  ref // among all layers of the store; see merges
	olderGapped ref // the nearest older layer with hasGaps, or zero
}

func (s *Store) layer(v ref) *layer { return region.At[layer](s.recs.Mem, v) }

func (s *Store) isLayer(v ref) bool { return s.version(v).older != 0 }

// gappedFrom returns the newest layer with hasGaps among v and the older versions.
func (s *Store) gappedFrom(v ref) ref {
	switch {
	case !s.isLayer(v):
		return 0
	case s.version(v).hasGaps:
		return v
	}
	return s.layer(v).olderGapped
}

// relinkGapped repairs the links to gappedFrom(v) in the newer layers.
func (s *Store) relinkGapped(v ref) {
	target := s.gappedFrom(v)
	for v = s.version(v).newer; v != 0; v = s.version(v).newer {
		s.layer(v).olderGapped = target
		if s.version(v).hasGaps {
			return
		}
	}
}

// stampOf returns the stamp of the version that holds an entry.
func (s *Store) stampOf(entry ref) Seq { return s.version(s.forest.TreeOf(entry)).stamp }

// seekLayers returns the place in the layer index of the newest entry for key that
// the time seq sees, or else of the next key's first entry. Time zero sees no layer.
func (s *Store) seekLayers(partition ref, key []byte, seq Seq) tree.Pos {
	return s.forest.SeekFunc(partition, func(entry ref) bool {
		order := bytes.Compare(s.recs.Key(entry), key)
		return order > 0 || order == 0 && seq != 0 && (seq == Latest || s.stampOf(entry) <= seq)
	})
}

func (s *Store) hasKey(pos tree.Pos, key []byte) bool {
	entry := s.forest.At(pos)
	return entry != 0 && bytes.Equal(s.recs.Key(entry), key)
}

// layerPos returns the place in the layer index for an entry of v.
func (s *Store) layerPos(v, entry ref) tree.Pos {
	return s.seekLayers(s.version(v).partition, s.recs.Key(entry), s.version(v).stamp)
}

// link, relink and unlink change a version's tree, and the layer index with it.
func (s *Store) link(v ref, pos tree.Pos, entry ref) {
	s.forest.Insert(v, pos, entry)
	if s.isLayer(v) {
		s.forest.InsertSecondary(s.version(v).partition, s.layerPos(v, entry), entry)
	}
}

func (s *Store) relink(v, old, entry ref) {
	s.forest.Replace(old, entry)
	if s.isLayer(v) {
		s.forest.ReplaceAt(s.layerPos(v, entry), entry)
	}
}

func (s *Store) unlink(v, entry ref) {
	if s.isLayer(v) {
		s.forest.RemoveRun(s.layerPos(v, entry), 1)
	}
	s.forest.Remove(entry)
}
