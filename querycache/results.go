package querycache

import (
	"context"
	"encoding/binary"
	"time"

	"github.com/puzpuzpuz/xsync/v3"

	"github.com/shoal/shoal/internal/journal"
	"github.com/shoal/shoal/querycache/internal/keyset"
	"github.com/shoal/shoal/querycache/internal/tracker"
	"github.com/shoal/shoal/rowcache"
)

// A result is a row of the cache: the time up to which it is known to hold, the check of the catalog that ends it, the
// size of its keys, the keys, and then the server's response. A row that is empty stands for a result that could not be stored.
type result []byte

const (
	untilAt, keysSizeAt, resultHeader = 8, 16, 20

	// maxResponse is the largest response that is stored. A larger one is held up to here, and then streams.
	maxResponse = 1 << 20
	// unstorableLife is how long a read whose result could not be stored passes through.
	unstorableLife = time.Minute
)

// newResult reuses a buffer. A result with no keys depends on whole tables.
func newResult(buffer []byte, since journal.Seq, until tracker.Check, keys *keyset.Set, response []byte) result {
	buffer = binary.LittleEndian.AppendUint64(buffer[:0], uint64(since))
	buffer = binary.LittleEndian.AppendUint64(buffer, uint64(until))
	buffer = binary.LittleEndian.AppendUint32(buffer, 0)
	if keys != nil {
		buffer = keys.AppendTo(buffer)
		binary.LittleEndian.PutUint32(buffer[keysSizeAt:], uint32(len(buffer)-resultHeader))
	}
	return append(buffer, response...)
}

func (r result) since() journal.Seq { return journal.Seq(binary.LittleEndian.Uint64(r)) }

func (r result) until() tracker.Check { return tracker.Check(binary.LittleEndian.Uint64(r[untilAt:])) }

func (r result) keys() keyset.Encoded {
	return keyset.Encoded(r[resultHeader:][:binary.LittleEndian.Uint32(r[keysSizeAt:])])
}

func (r result) response() []byte { return r[resultHeader+len(r.keys()):] }

// results keeps results in a table with no source. An error of that table, such as that it is closed, is a miss.
type results struct {
	table   *rowcache.Table
	tracker *tracker.Tracker
	// fetching has the misses under way. The table's own loads cannot share them: a load may outlast its
	// first caller, and these run on that caller's connection.
	fetching *xsync.MapOf[string, chan struct{}]
}

func newResults(table *rowcache.Table, t *tracker.Tracker) *results {
	return &results{table: table, tracker: t, fetching: xsync.NewMapOf[string, chan struct{}]()}
}

// A lookup is what the table has for a read.
type lookup uint8

const (
	absent lookup = iota
	outdated
	unstorable
	valid
)

// Once redateAge transactions have passed, a hit stores its result again with the journal's present time. The
// journal and the history forget old changes, and the older a result is, the more of them a hit has to look at.
const redateAge = 256

// get uses the room in buffer.
func (rs *results) get(p *plan, key, buffer []byte) (result, lookup) {
	row, found, _ := rs.table.Get(context.Background(), key, nil, buffer[:0])
	r := result(row)
	switch {
	case !found:
		return buffer, absent
	case len(r) == 0:
		return r, unstorable
	case rs.tracker.Checked(r.until()):
		return r, absent
	}
	now := rs.tracker.Now()
	since, keys := r.since(), r.keys()
	anyChanged := false
	for i, table := range p.tables {
		changed, wholly := table.ChangedSince(since)
		if wholly || changed && (len(keys) == 0 || p.whole[i]) {
			return r, outdated
		}
		anyChanged = anyChanged || changed
	}
	if anyChanged && keys.ChangedSince(rs.tracker, since) {
		return r, outdated
	}
	if len(keys) > 0 && now-since > redateAge {
		binary.LittleEndian.PutUint64(r, uint64(now))
		rs.put(key, r)
	}
	return r, valid
}

// put stores a result, and reports whether it did. If the result is nil or the table refuses it, put stores an
// empty row instead, which sends that read to the database for unstorableLife.
func (rs *results) put(key []byte, r result) bool {
	if r != nil && rs.table.Put(context.Background(), key, nil, r) == nil {
		return true
	}
	_ = rs.table.PutFor(context.Background(), key, nil, nil, unstorableLife)
	return false
}

// claim makes the caller the one to fetch a result, and returns what to call afterwards. If another is
// fetching it, claim waits for that one or for ctx, and returns nil.
func (rs *results) claim(ctx context.Context, key []byte) (release func()) {
	name := string(key)
	mine := make(chan struct{})
	done, taken := rs.fetching.LoadOrStore(name, mine)
	if !taken {
		return func() {
			rs.fetching.Delete(name)
			close(mine)
		}
	}
	select {
	case <-done:
	case <-ctx.Done():
	}
	return nil
}
