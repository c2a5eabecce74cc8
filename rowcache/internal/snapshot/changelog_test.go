package snapshot_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/internal/keyspan"
	"github.com/shoal/shoal/mvcc"
	"github.com/shoal/shoal/rowcache/internal/snapshot"
)

var users, orders = mvcc.NewTable(0, mvcc.Mirrored), mvcc.NewTable(1, mvcc.Mirrored)

// A log is a change log of the smallest size, and its timeline.
type log struct {
	snapshot.ChangeLog
	*mvcc.Timeline
}

func newLog() *log {
	timeline := snapshot.NewManager().Timeline
	return &log{snapshot.NewChangeLog(timeline, 64), timeline}
}

func (l *log) write(partition snapshot.Hash, key string) {
	now := l.Now()
	l.Record(users, partition, keyspan.Set{keyspan.Point([]byte(key))}, snapshot.Change{Began: now, Landed: now, Visible: now})
}

func (l *log) changed(t mvcc.Table, partition snapshot.Hash, key string, since mvcc.Lease) bool {
	for keys, c := range l.Changes(t, partition) {
		if c.Visible > since.Seq && keys.Contains([]byte(key)) {
			return true
		}
	}
	return false
}

func TestAChangeIsJudgedByItsKeys(t *testing.T) {
	l := newLog()
	l.write(1, "a")
	before := l.Open()
	l.write(1, "b")
	after := l.Open()

	assert.True(t, l.changed(users, 1, "b", before))
	assert.False(t, l.changed(users, 1, "b", after))
	assert.False(t, l.changed(users, 1, "a", before))
	assert.False(t, l.changed(users, 2, "b", before))
}

func TestABusyKeyDoesNotSpreadToItsNeighbours(t *testing.T) {
	l := newLog()
	lease := l.Open()
	for range 1000 {
		l.write(1, "a")
		l.write(1, "c")
	}
	assert.True(t, l.changed(users, 1, "a", lease))
	assert.False(t, l.changed(users, 1, "b", lease))
}

func TestChangesThatAllSnapshotsSeeCostNoPrecision(t *testing.T) {
	l := newLog()
	lease := l.Open()
	for i := range snapshot.Hash(5000) {
		l.write(i, "k")
		require.True(t, l.changed(users, i, "k", lease))
		require.False(t, l.changed(users, i, "other", lease))
		require.False(t, l.changed(users, i+1, "k", lease))
		next := l.Open()
		l.Close(lease)
		lease = next
	}
}

func TestAFullLogMissesNoChange(t *testing.T) {
	for _, partitions := range []int{1, 50, 20_000} {
		l := newLog()
		random := rand.New(rand.NewPCG(1, 1))
		type write struct {
			partition snapshot.Hash
			key       string
			after     mvcc.Lease
		}
		var writes []write
		var lease mvcc.Lease
		for i := range 5000 {
			if i%500 == 0 {
				lease = l.Open()
			}
			w := write{snapshot.Hash(random.IntN(partitions)), fmt.Sprint(random.Uint32()), lease}
			l.write(w.partition, w.key)
			writes = append(writes, w)
		}
		for _, w := range writes {
			require.True(t, l.changed(users, w.partition, w.key, w.after), "%v of %d partitions", w, partitions)
		}
		require.False(t, l.changed(orders, 1<<20, "k", writes[0].after), "a table with no write")
		require.False(t, l.changed(users, writes[0].partition, writes[0].key, l.Open()))
	}
}

func TestInvalidatingATableChangesAllItsKeys(t *testing.T) {
	l := newLog()
	lease := l.Open()
	l.InvalidateTable(users, l.Now())
	assert.Greater(t, l.TableInvalidated(users), lease.Seq)
	assert.True(t, l.changed(users, 1, "k", lease))
	assert.False(t, l.changed(orders, 2, "k", lease))
}

func TestAWriteIsUnresolvedForTheSnapshotsThatOpenedDuringIt(t *testing.T) {
	l := newLog()
	p := mvcc.Partition{Table: users, Key: []byte("p")}
	at := func(lease mvcc.Lease, key string) []*snapshot.Unresolved {
		return slices.Collect(l.UnresolvedAt(lease.Seq, 1, p, keyspan.Point([]byte(key))))
	}
	before := l.Open()
	u := &snapshot.Unresolved{Partition: p, Spans: keyspan.Set{keyspan.Point([]byte("k"))}, Began: l.Now(), Landed: mvcc.Latest}
	l.Track(1, u)
	during := l.Open()
	u.Landed = l.Now()
	l.Prune(1)
	after := l.Open()

	assert.Equal(t, []*snapshot.Unresolved{u}, at(during, "k"))
	assert.Empty(t, at(during, "other"))
	assert.Empty(t, at(before, "k"))
	assert.Empty(t, at(after, "k"))
	l.Close(during)
	l.Prune(1)
	assert.False(t, l.HasUnresolved())
}

func TestAFullLogDistinguishesPartitionsAndKindsOfChange(t *testing.T) {
	const written, invalidated = 1000, 1 << 20
	l := newLog()
	random := rand.New(rand.NewPCG(1, 1))
	lease := l.Open()
	now := l.Now()
	l.Record(users, invalidated, keyspan.Set{{}}, snapshot.Change{Landed: now, Visible: now, Invalidated: now})
	partitions := []snapshot.Hash{invalidated}
	for range written {
		partitions = append(partitions, snapshot.Hash(random.Uint64()))
		l.write(partitions[len(partitions)-1], "k")
	}
	wrong := 0
	for _, partition := range partitions {
		var last mvcc.Seq
		for _, c := range l.Changes(users, partition) {
			last = max(last, c.Invalidated)
		}
		require.Equal(t, partition == invalidated, last > lease.Seq)
		if l.changed(users, snapshot.Hash(random.Uint64()), "k", lease) {
			wrong++
		}
	}
	assert.Less(t, wrong, written/100)
}
