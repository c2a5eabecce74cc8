package pglog

import "slices"

// uniqueKeys are what a tree's members have unique. They are told apart by their
// definitions, since REINDEX CONCURRENTLY replaces the index of one.
type uniqueKeys map[keyDefinition]uniqueKey

type keyDefinition struct {
	member OID
	text   string
}

type uniqueKey struct {
	traits  keyTraits
	indexes []OID // that enforce it, also those still being built
}

// keyTraits are what makes a key matter even to a consumer that does not rely on it.
type keyTraits struct{ primary, replicaIdentity, deferrable bool }

// compare reports whether all that relied on the old keys can rely on the new. It adds to gaps
// the members with a key that no one index has enforced throughout: it may have been dropped
// and made again, and rows may have shared it in between.
func (old uniqueKeys) compare(now uniqueKeys, gaps map[OID]bool) (compatible bool) {
	for d, k := range now {
		if k.traits != old[d].traits {
			return false
		}
	}
	for d, k := range old {
		successor, ok := now[d]
		if !ok {
			return false
		}
		if !slices.ContainsFunc(k.indexes, func(index OID) bool { return slices.Contains(successor.indexes, index) }) {
			gaps[d.member] = true
		}
	}
	return true
}
