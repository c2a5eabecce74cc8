package read

import (
	"context"
	"errors"

	"github.com/shoal/shoal/internal/keyspan"
	"github.com/shoal/shoal/internal/rowbuf"
	"github.com/shoal/shoal/mvcc"
	"github.com/shoal/shoal/rowcache/internal/call"
	"github.com/shoal/shoal/rowcache/internal/expiry"
	"github.com/shoal/shoal/rowcache/internal/inflight"
	"github.com/shoal/shoal/rowcache/internal/table"
	"github.com/shoal/shoal/shard"
)

// errUntrusted means that the table's feed or backplane is not trusted, so neither is the shard.
var errUntrusted = errors.New("rowcache: the table reads through")

// miss goes on with a Get that the index has not answered. load may be nil.
func (t *Table) miss(ctx context.Context, s *inflight.Tracker, probe mvcc.Probe, partition, key, dst []byte, load expiry.Loader) ([]byte, bool, error) {
	m := t.newRowLoad(ctx, s, probe, load)
	rows, err := m.read(partition, key)
	if err != nil {
		return t.readInstead(ctx, err, partition, key, dst, load)
	}
	if m.loaded {
		t.Count(s.Number, table.Miss)
	} else {
		t.Count(s.Number, table.Hit)
		if m.options.Due != 0 && t.Refresher != nil && m.options.Due.Passed(t.Timeline.Clock()) {
			t.refreshNow(ctx, partition, key, m.options.Due)
		}
	}
	if m.mode.NoteExpiry != nil {
		t.noteExpiry(m.mode.NoteExpiry, &m.options)
	}
	found := rows.Len() > 0
	if found {
		_, value := rows.At(0)
		dst = append(dst, value...)
	}
	m.release()
	return dst, found, nil
}

// readInstead ends a miss that could not load: with a read of the source that is not cached, an expired row, or the error.
func (t *Table) readInstead(ctx context.Context, cause error, partition, key, dst []byte, load expiry.Loader) ([]byte, bool, error) {
	r := t.newReader(ctx, Getting, nil, partition)
	r.seekRow(key)
	r.load, r.missed = load, true
	r.state, r.err = failed, cause
	if cause == errUntrusted { //nolint:errorlint // a source's error may wrap anything
		r.state = fromSource
	}
	return r.readRow(dst)
}

// A rowLoad gets the newest row of one key, by a load unless the shard has it after all. It is its own message.
type rowLoad struct {
	table  *Table
	ctx    context.Context
	mode   Mode
	shard  *inflight.Tracker
	probe  mvcc.Probe
	loader expiry.Loader

	request *inflight.Load // has the keys; nil once it is shared
	loaded  bool

	// The owner gives a ticket, an error, or else the page.
	ticket  inflight.Ticket
	err     error
	page    rowbuf.Rows
	walk    keyspan.Walk
	options mvcc.ReadOptions
}

func (t *Table) newRowLoad(ctx context.Context, s *inflight.Tracker, probe mvcc.Probe, load expiry.Loader) *rowLoad {
	m := t.rowLoads.Get()
	if m == nil {
		m = &rowLoad{table: t}
	}
	m.ctx, m.shard, m.probe, m.loader, m.loaded = ctx, s, probe, load, false
	return m
}

// release returns m to its pool, after which its rows are invalid. It need not be called after an error.
func (m *rowLoad) release() {
	m.ctx, m.mode, m.loader = nil, Mode{}, nil
	m.table.rowLoads.Put(m, m.page.Cap()+cap(m.walk.Rest.End)+m.request.Clear())
}

func (m *rowLoad) read(partition, key []byte) (*rowbuf.Rows, error) {
	t := m.table
	m.mode = ModeOf(m.ctx)
	m.walk.Traceless = m.mode.Bypass
	for {
		m.walk.ResetPoint(key)
		l := m.request.Ask(m.shard, t.Info, partition, m.walk.Rest)
		l.Limit, l.Keep, l.Backlog, l.Probe, l.Loader = 1, !m.walk.Traceless, t.Link.Backlog(), m.probe, m.loader
		if t.Source == nil {
			l.Announce = t.announce
		}
		if len(key) == 0 { // no range says that a static row is absent, so it is all but sure to load
			l.Begin(m.ctx)
		}
		m.request, m.err = l, m.ctx.Err()
		if !m.shard.Do(m) {
			return nil, call.ErrClosed
		}
		if m.ticket.Load == nil {
			return &m.page, m.err
		}
		m.loaded = true
		l, err := (*fetcher)(t).await(m.ctx, &m.ticket, &m.request)
		switch {
		case l == nil && err == nil, errors.Is(err, inflight.ErrAskAgain):
			continue
		case err != nil:
			return nil, err
		case m.mode.NoteExpiry != nil:
			t.relyOn(l, &m.options)
		}
		if !l.Page.Span.IsPoint() { // it has joined a scan's load
			return new(l.Page.Within(m.walk.Rest)), nil
		}
		return &l.Page.Rows, nil
	}
}

// Run joins a load unless the shard has the answer, or the caller has given up already.
func (m *rowLoad) Run(*shard.Owner) {
	switch t := m.table; {
	case t.Dropped.Load():
		m.err = table.ErrDropped
	case t.Link.ReadsThrough():
		m.err = errUntrusted
	case m.look():
		m.err = nil
	case m.err == nil:
		m.ticket = m.shard.Join(m.ctx, m.request)
	}
}

// look reports whether the shard knows the key.
func (m *rowLoad) look() (known bool) {
	t, store := m.table, m.shard.Store
	place, key := t.Partition(m.request.Page.Partition), m.walk.Rest.Start
	m.page.Reset()
	m.options = mvcc.ReadOptions{Seq: mvcc.Latest, Aging: t.Aging, Probe: m.probe, Renew: t.IdleTTL > 0 && !m.walk.Traceless}
	if t.Source == nil { // where a read would take a miss for an absence
		value, found := store.Current(place, key)
		if found {
			m.page.Append(key, value)
		}
		return found || len(key) == 0 && store.NotFound(place)
	}
	for !m.walk.Done && m.page.Len() == 0 {
		if store.Read(place, &m.walk, &m.options, 1, &m.page) {
			break
		}
	}
	return m.walk.Done || m.page.Len() > 0
}
