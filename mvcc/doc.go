// Package mvcc is a part of the engine, and no API: it may change in any release, and
// programs outside this module cannot construct it.
//
// It holds the partitions of one shard: their rows in order, their
// versions, and the record of which ranges are continuous.
//
// A partition is a chain of versions, newest first. A version is a tree of
// entries, each a row, an absent key or a dummy. What a version says about a key
// or a gap is a claim. A reader takes, for each key, the newest claim that it
// may see; a key with no claim is unknown. Eight rules keep that true.
// [Store.Check] asserts them, and the code names the rule that it serves.
//
//  1. Independent continuity. Each version flags its own continuous gaps, on the
//     entry after the gap. Evicting an entry clears its successor's flag and
//     touches no other version.
//  2. Newer overrides. A claim hides the older claims on the same keys, so a
//     continuous gap is also a range delete. The index leads to exactly the rows
//     that nothing hides.
//  3. Older versions go first. No claim is given up while an older version has
//     one on the same keys, or what it hid would come back. Only readers of the
//     newest version count as use.
//  4. Populate only the newest. Loads, like writes, go into the newest version,
//     or start one if a snapshot must not see them. A bound that this version
//     lacks is first copied into it.
//  5. End marker. The version's own block stands for the end of the keys: it has
//     the flag of the last gap and a place in the eviction order. A marker that
//     says no more than its neighbours is merged away.
//  6. The row is the unit of eviction. A version goes when it has no claim left,
//     the oldest not before the others, and a partition with its last version. A
//     snapshot is a number and points at nothing, so it is always detached: it keeps
//     no row from eviction and cannot dangle.
//  7. The static row leaves only with its partition, and reading it is use of
//     the end marker. A partition with no other claim is bare: the static row's
//     record and nothing else.
//  8. Unflushed writes are in no eviction order and are never evicted. They are
//     kept above the store, and enter it once flushed. So the order holds exactly
//     what the store does, and all of that can be evicted.
//
// The oldest version is the base, and the others are layers. One index orders the entries
// of all a partition's layers, so a scan merges two trees however many snapshots are open.
// It opens a layer by itself only to learn of its continuous gaps. Adjacent deletes
// become such a gap, which a scan jumps over.
//
// An operation that may need memory returns an [arena.Need]. If that is not
// zero it has changed nothing: make room, and call it again.
package mvcc
