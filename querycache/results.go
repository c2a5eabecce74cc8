package querycache

import (
	"context"
	"encoding/binary"
	"time"

	"github.com/puzpuzpuz/xsync/v3"

	"github.com/shoal/shoal/internal/journal"
	"github.com/shoal/shoal/querycache/internal/tracker"
	"github.com/shoal/shoal/rowcache"
)

// A result is a row of the cache: the time up to which it is known to hold, the number of its keys, their
// hashes, and then the server's response. A row that is empty stands for a result that could not be stored.
type result []byte

const (
	resultHeader = 8 + 4
	// byTable, for the number of keys, means that there were too many.
	byTable = 1<<32 - 1

	// maxResponse is the largest response that is stored. A larger one is held up to here, and then streams.
	maxResponse = 1 << 20
	// unstorableLife is how long a read whose result could not be stored passes through.
	unstorableLife = time.Minute
)

func appendResult(dst []byte, since journal.Seq, hashes []journal.Hash, overflow bool, response []byte) result {
	count := uint32(len(hashes))
	if overflow {
		count, hashes = byTable, nil
	}
	dst = binary.LittleEndian.AppendUint64(dst, uint64(since))
	dst = binary.LittleEndian.AppendUint32(dst, count)
	for _, h := range hashes {
		dst = binary.LittleEndian.AppendUint64(dst, uint64(h))
	}
	return append(dst, response...)
}

func (r result) since() journal.Seq { return journal.Seq(binary.LittleEndian.Uint64(r)) }

func (r result) parts() (hashes, response []byte, overflow bool) {
	count := binary.LittleEndian.Uint32(r[8:])
	if count == byTable {
		return nil, r[resultHeader:], true
	}
	end := resultHeader + 8*int(count)
	return r[resultHeader:end], r[end:], false
}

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

// A hit stores its result again with the journal's present time, so that later hits check fewer changes. It does
// so if it had to look up more than redateKeys keys, or if redateAge transactions have passed: the journal
// forgets old changes, and would then take the result for outdated.
const redateKeys, redateAge = 64, 1024

// get returns the response if it is valid. It uses the room in *buffer.
func (rs *results) get(p *plan, key []byte, buffer *[]byte) (response []byte, _ lookup) {
	row, found, _ := rs.table.Get(context.Background(), key, nil, (*buffer)[:0])
	*buffer = row
	switch {
	case !found:
		return nil, absent
	case len(row) == 0:
		return nil, unstorable
	}
	now := rs.tracker.Now()
	since := result(row).since()
	hashes, response, overflow := result(row).parts()
	anyChanged := false
	for i, table := range p.tables {
		changed, wholly := table.ChangedSince(since)
		if wholly || changed && (overflow || p.whole[i]) {
			return nil, outdated
		}
		anyChanged = anyChanged || changed
	}
	for i := 0; anyChanged && i < len(hashes); i += 8 {
		if rs.tracker.KeyChangedSince(journal.Hash(binary.LittleEndian.Uint64(hashes[i:])), since) {
			return nil, outdated
		}
	}
	if len(hashes) > 0 && (anyChanged && len(hashes) > 8*redateKeys || now-since > redateAge) {
		binary.LittleEndian.PutUint64(row, uint64(now))
		rs.put(key, row)
	}
	return response, valid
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
