package pglog

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"strings"
	"sync/atomic"
	"time"

	"github.com/jackc/pglogrepl"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgproto3"
	"golang.org/x/sync/semaphore"
)

// A stream reads pgoutput from a slot, and queues its transactions for the applier.
type stream struct {
	conn    *pgconn.PgConn
	log     *Log
	walPage uint64

	queue    chan *transaction
	room     *semaphore.Weighted       // the bytes for transactions that are not yet applied
	position atomic.Uint64             // every commit up to this LSN has been queued
	heardAt  atomic.Pointer[time.Time] // when the server last reported a position
	progress atomic.Uint64             // counts the messages that were news
	awaited  atomic.Bool               // a round waits for the position to advance

	relations map[OID]*sentRelation
	open      *transaction // between its begin and its commit
}

func newStream(conn *pgconn.PgConn, l *Log, walPage uint64) *stream {
	return &stream{
		conn: conn, log: l, walPage: walPage, relations: map[OID]*sentRelation{},
		queue: make(chan *transaction, 4096), room: semaphore.NewWeighted(int64(l.options.MaxTransaction)),
	}
}

// advance notes that the stream has reached a position.
func (s *stream) advance(position pglogrepl.LSN) {
	if uint64(position) > s.position.Load() {
		s.position.Store(uint64(position))
		s.progress.Add(1)
	}
	s.heardAt.Store(new(time.Now()))
	if s.awaited.Load() {
		s.log.work.notify()
	}
}

// weight is the room that a transaction takes. Even an empty one may be above a tiny limit.
func (s *stream) weight(t *transaction) int64 {
	return int64(min(t.size, s.log.options.MaxTransaction))
}

// receive runs until the connection fails, or ctx ends.
func (s *stream) receive(ctx context.Context) error {
	// The socket is used directly, because a PgConn cannot write while it reads.
	defer context.AfterFunc(ctx, func() { _ = s.conn.Conn().SetDeadline(time.Now()) })()
	for {
		message, err := s.conn.Frontend().Receive()
		switch m := message.(type) {
		case *pgproto3.CopyData:
			err = s.handle(ctx, m.Data)
		case *pgproto3.ErrorResponse:
			if strings.HasPrefix(m.Code, "22") { // a data exception, which may quote a value
				m.Message = "a row could not be sent"
			}
			err = &pgconn.PgError{Severity: m.Severity, Code: m.Code, Message: m.Message}
		case *pgproto3.CopyDone, *pgproto3.CommandComplete:
			err = errors.New("the server ended it")
		}
		if err != nil {
			return fmt.Errorf("the stream was lost: %w", err)
		}
	}
}

// confirm lets the server release the WAL that was received, applied or not: no
// slot is ever read twice. With ping, the server answers with its position.
// Any goroutine may call it.
func (s *stream) confirm(ctx context.Context, ping bool) error {
	update := pglogrepl.StandbyStatusUpdate{WALWritePosition: pglogrepl.LSN(s.position.Load()), ReplyRequested: ping}
	if err := pglogrepl.SendStandbyStatusUpdate(ctx, s.conn, update); err != nil {
		return fmt.Errorf("the stream was lost: %w", err)
	}
	return nil
}

func (s *stream) handle(ctx context.Context, data []byte) error {
	switch {
	case len(data) > 0 && data[0] == pglogrepl.PrimaryKeepaliveMessageByteID:
		keepalive, err := pglogrepl.ParsePrimaryKeepaliveMessage(data[1:])
		if err != nil {
			return err
		}
		// From a logical slot, this is the end of the last record that was decoded.
		s.advance(keepalive.ServerWALEnd)
		if keepalive.ReplyRequested {
			return s.confirm(ctx, false)
		}
		return nil
	case len(data) > 0 && data[0] == pglogrepl.XLogDataByteID:
		wal, err := pglogrepl.ParseXLogData(data[1:])
		if err != nil {
			return err
		}
		s.progress.Add(1)
		return s.assemble(ctx, wal.WALData)
	}
	return errors.New("the server sent a message of an unknown kind")
}

func (s *stream) assemble(ctx context.Context, data []byte) error {
	if len(data) < 5 || s.open == nil && data[0] != byte(pglogrepl.MessageTypeBegin) {
		return errors.New("the server sent a message that is too short, or outside a transaction")
	}
	if strings.ContainsRune("IUD", rune(data[0])) {
		switch id := binary.BigEndian.Uint32(data[1:]); {
		case s.open.whole[id]:
		case s.relations[id] == nil:
			s.open.changeWhole(id)
		default:
			s.open.add(change{s.relations[id], bytes.Clone(data)}, s.log.options.MaxTransaction)
		}
		return nil
	}
	message, err := pglogrepl.Parse(data)
	if err != nil {
		return err
	}
	switch m := message.(type) {
	case *pglogrepl.BeginMessage:
		s.open = &transaction{xid: xid(m.Xid), size: transactionOverhead, sizes: map[OID]int{}, whole: map[OID]bool{}}
	case *pglogrepl.RelationMessage:
		s.relations[m.RelationID] = &sentRelation{m, map[OID]*layout{}}
	case *pglogrepl.TruncateMessage:
		for _, id := range m.RelationIDs {
			s.open.changeWhole(id)
		}
	case *pglogrepl.CommitMessage:
		t := s.open
		s.open = nil
		t.mayHaveDDL = mayHaveDDL(m.CommitLSN, m.TransactionEndLSN, s.walPage)
		t.received = time.Now()
		if err := s.room.Acquire(ctx, s.weight(t)); err != nil {
			return err
		}
		select {
		case s.queue <- t:
			s.advance(m.TransactionEndLSN)
			s.log.work.notify()
		case <-ctx.Done():
		}
	}
	return nil
}
