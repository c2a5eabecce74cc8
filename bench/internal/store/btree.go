package store

import (
	"github.com/tidwall/btree"

	"github.com/shoal/shoal/bench/internal/rows"
)

// A btreeItem has its key in the node, as integers: the cheapest to compare.
type btreeItem struct {
	partition, row uint64
	value          []byte
}

// A btreeStore keeps the tree's lock, without which it could not take writes.
// It shares its values with readers.
type btreeStore struct {
	tree  *btree.BTreeG[btreeItem]
	shape rows.Shape
}

func openBTree(c Config) (Store, error) {
	return &btreeStore{btree.NewBTreeG(func(a, b btreeItem) bool {
		return a.partition < b.partition || a.partition == b.partition && a.row < b.row
	}), c.Shape}, nil
}

func (s *btreeStore) load() error {
	return eachBatch(s.shape, 0, s.shape.Partitions(), func(keys []rows.Key) error {
		for i := range keys {
			s.tree.Load(s.newItem(&keys[i]))
		}
		return nil
	})
}

func (s *btreeStore) newItem(k *rows.Key) btreeItem {
	return btreeItem{k.Partition(), k.Row(), rows.NewValue(k, s.shape.ValueSize)}
}

func (s *btreeStore) Client() Client { return s }
func (s *btreeStore) Close() error   { return nil }

func (s *btreeStore) Get(keys []rows.Key) (t rows.Tally, _ error) {
	for i := range keys {
		s.get(s.tree, &keys[i], &t)
	}
	return t, nil
}

// SnapshotGet takes its snapshots with Copy, which is copy-on-write.
func (s *btreeStore) SnapshotGet(keys []rows.Key) (t rows.Tally, _ error) {
	for i := range keys {
		s.get(s.tree.Copy(), &keys[i], &t)
	}
	return t, nil
}

func (s *btreeStore) get(tree *btree.BTreeG[btreeItem], k *rows.Key, t *rows.Tally) {
	item, found := tree.Get(btreeItem{partition: k.Partition(), row: k.Row()})
	t.Read(found, rows.Valid(k, item.value, s.shape.ValueSize))
}

func (s *btreeStore) Put(keys []rows.Key) (t rows.Tally, _ error) {
	for i := range keys {
		s.tree.Set(s.newItem(&keys[i]))
	}
	return t, nil
}

func (s *btreeStore) Scan(lows []rows.Key, d rows.Direction) (rows.Tally, error) {
	return s.scan(s.tree, lows, d), nil
}

func (s *btreeStore) SnapshotScan(lows []rows.Key) (rows.Tally, error) {
	return s.scan(s.tree.Copy(), lows, rows.Forward), nil
}

func (s *btreeStore) scan(tree *btree.BTreeG[btreeItem], lows []rows.Key, d rows.Direction) (t rows.Tally) {
	for i := range lows {
		check := rows.NewScan(&lows[i], d, s.shape.ValueSize)
		first := btreeItem{partition: lows[i].Partition(), row: check.Next()}
		visit := func(item btreeItem) bool { return check.Row(item.row, item.value) }
		if d == rows.Forward {
			tree.Ascend(first, visit)
		} else {
			tree.Descend(first, visit)
		}
		t.Scanned(&check)
	}
	return t
}
