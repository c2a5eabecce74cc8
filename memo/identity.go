package memo

import (
	"hash/maphash"

	"github.com/shoal/shoal/internal/journal"
)

// A change to an access path may name a row by its identity alone, and not say where it was. So a
// read of such a table depends on its span, which says what enters it, and on the identities of the
// rows that it got, which say what leaves it.

const (
	// maxIdentities is how many a read keeps. With more, it depends on [table.anyIdentity].
	maxIdentities = 1 << 16
	identityBytes = 64 // of an identityWatch, with its share of the map
)

func (t *table) identityHash(identity []byte) journal.Hash {
	return journal.Hash(maphash.Bytes(t.identitySeed, identity))
}

// anyIdentity changes with each identity of the table.
func (t *table) anyIdentity() journal.Hash { return t.identityHash(nil) }

// An identityWatch is a row, whose first change makes the record stale.
type identityWatch struct {
	identity   journal.Hash
	record     *record
	prev, next *identityWatch // of the same identity
}

// identityWatches has the head of each identity's list.
type identityWatches map[journal.Hash]*identityWatch

func (all *identityWatches) add(r *record, identities []journal.Hash) []identityWatch {
	if *all == nil && len(identities) > 0 {
		*all = identityWatches{}
	}
	added := make([]identityWatch, len(identities))
	for i, identity := range identities {
		w := &added[i]
		*w = identityWatch{identity: identity, record: r, next: (*all)[identity]}
		if w.next != nil {
			w.next.prev = w
		}
		(*all)[identity] = w
	}
	return added
}

func (all *identityWatches) remove(w *identityWatch) {
	if w.next != nil {
		w.next.prev = w.prev
	}
	switch {
	case w.prev != nil:
		w.prev.next = w.next
	case w.next != nil:
		(*all)[w.identity] = w.next
	case len(*all) == 1:
		*all = nil // a map never shrinks
	default:
		delete(*all, w.identity)
	}
}
