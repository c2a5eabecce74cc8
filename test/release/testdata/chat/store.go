package main

import (
	"context"
	"errors"
	"io"
	"slices"
	"time"

	"github.com/shoal/shoal/memo"
	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/rowcache/typed"
	"github.com/shoal/shoal/source/pgfeed"
	"github.com/shoal/shoal/source/sqlsource"
)

const (
	maxUnread        = 100 // where counting stops
	snapshotAttempts = 10
)

type message struct {
	ID     int64     `json:"id"`
	Author string    `json:"author"`
	Body   string    `json:"body"`
	Sent   time.Time `json:"sent"`
}

// A page has the newest message first.
type page struct {
	Messages []message `json:"messages"`
	Next     int64     `json:"next,omitempty"` // the next page is before this ID
}

type membership struct{ reader, channel string }

// A store is the chat's data: a database, and a cache in front of it.
type store struct {
	db        database
	cache     *rowcache.Cache
	feed      *pgfeed.Feed // nil on SQLite
	memo      *memo.Memo
	messages  *typed.Table[string, int64, message] // by channel and ID
	bookmarks *typed.Table[string, string, int64]  // the last ID read, by reader and channel
	unread    *memo.Query[membership, int]
	opened    []io.Closer
}

func openStore(ctx context.Context, c config) (*store, error) {
	s := &store{}
	if err := s.open(ctx, c); err != nil {
		return nil, errors.Join(err, s.close())
	}
	return s, nil
}

func (s *store) open(ctx context.Context, c config) (err error) {
	if s.db, err = openDatabase(ctx, c.db); err != nil {
		return err
	}
	s.opened = append(s.opened, s.db)
	source, err := sqlsource.Open(ctx, s.db.DB, sqlsource.Options{})
	if err != nil {
		return err
	}
	s.opened = append(s.opened, source)
	if s.cache, err = rowcache.New(rowcache.Options{Memory: c.memoryMiB << 20}); err != nil {
		return err
	}
	s.opened = append(s.opened, s.cache)

	if s.db.postgres { // the feed comes before its tables
		o := pgfeed.Options{URL: c.db, Publication: "chat", Tables: []string{"messages", "bookmarks"}, Logger: c.log}
		if s.feed, err = pgfeed.Open(ctx, s.cache, source, o); err != nil {
			return err
		}
		s.opened = append(s.opened, s.feed)
	}
	if s.messages, err = typed.OpenSQL(ctx, s.cache, source, "messages", typed.Options[string, int64, message]{}); err != nil {
		return err
	}
	if s.bookmarks, err = typed.OpenSQL(ctx, s.cache, source, "bookmarks", typed.Options[string, string, int64]{}); err != nil {
		return err
	}

	if s.memo, err = memo.New(s.cache, memo.Options{Memory: 16 << 20}); err != nil {
		return err
	}
	s.opened = append(s.opened, s.memo)
	s.unread, err = memo.Define(s.memo, "unread", s.countUnread, memo.QueryOptions[int]{})
	return err
}

func (s *store) close() (err error) {
	for _, c := range slices.Backward(s.opened) {
		err = errors.Join(err, c.Close())
	}
	return err
}

// post writes through the cache, so the channel's latest page stays cached.
func (s *store) post(ctx context.Context, channel, author, body string) (m message, err error) {
	m = message{Author: author, Body: body, Sent: time.Now().UTC().Truncate(time.Millisecond)}
	if m.ID, err = s.db.nextID(ctx); err != nil {
		return m, err
	}
	return m, s.messages.Put(ctx, channel, m.ID, m)
}

// history reads a channel as at sees it, or as it is if at is nil. A before of 0 means the latest.
func (s *store) history(ctx context.Context, at typed.Reader, channel string, before int64, limit int) (page, error) {
	r := typed.Range[int64]{Reverse: true, Limit: limit}
	if before > 0 {
		r = r.After(before)
	}
	rows, more, err := s.messages.At(at).Page(ctx, channel, r)
	if err != nil {
		return page{}, err
	}
	p := page{Messages: make([]message, len(rows))}
	for i, row := range rows {
		p.Messages[i] = row.Value
	}
	if more {
		p.Next = rows[len(rows)-1].Key
	}
	return p, nil
}

// overview returns the latest page of each channel, all at one point in time.
func (s *store) overview(ctx context.Context, channels []string, limit int) (pages map[string]page, err error) {
	pages = map[string]page{}
	for range snapshotAttempts {
		err = s.cache.View(ctx, func(snapshot *rowcache.Snapshot) (err error) {
			for _, channel := range channels {
				if pages[channel], err = s.history(ctx, snapshot, channel, 0, limit); err != nil {
					break
				}
			}
			return err
		})
		if !errors.Is(err, rowcache.ErrSnapshotTooOld) {
			break
		}
	}
	return pages, err
}

// countUnread runs again only when the bookmark, or a message that it counted or would
// count, has changed. Nothing has to invalidate it.
func (s *store) countUnread(ctx context.Context, r *memo.Reader, m membership) (int, error) {
	lastRead, _, err := s.bookmarks.At(r).Get(ctx, m.reader, m.channel)
	if err != nil {
		return 0, err
	}
	count := 0
	for _, err := range s.messages.At(r).Scan(ctx, m.channel, typed.Range[int64]{Start: typed.Excluding(lastRead), Limit: maxUnread}) {
		if err != nil {
			return 0, err
		}
		count++
	}
	return count, nil
}

// sync waits until reads reflect what others had committed. On SQLite there are no others.
func (s *store) sync(ctx context.Context) error {
	if s.feed == nil {
		return nil
	}
	return s.feed.Sync(ctx)
}
