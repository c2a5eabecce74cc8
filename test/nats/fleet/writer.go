package main

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/rowcache/typed"
)

const (
	writers = 2 // in each instance
	// writeTimeout ends the wait for a message that cannot be acknowledged.
	writeTimeout = 300 * time.Millisecond
)

type writer struct {
	*instance
	number int64 // in the fleet
}

// errTimedOut marks a write to the cache that a drill or a slow machine has held up.
var errTimedOut = errors.New("a write timed out")

var writes = []func(writer, context.Context, int64) error{
	writer.changeUser, writer.changeUser, writer.changeUser, writer.changeUser,
	writer.putTask, writer.putTask, writer.putTask, writer.putTwoTasks,
	writer.updateTaskInSQL, writer.deleteTask, writer.deleteByOwner,
}

// write makes one random write, and enters it in the ledger if it returns no error.
func (w writer) write(ctx context.Context) error {
	w.ledger.writing.Add(1) // before the scope is read, so that the parent can wait for the last write
	defer w.ledger.writing.Add(-1)
	own := &w.ledger.instances[w.ID]
	s := scope(own.scope.Load())
	id := hotRows + rand.N(rows-hotRows)
	if s == noRows {
		return nil
	}
	if s == hotOnly || s == allRows && rand.N(2) == 0 {
		id = rand.N(hotRows)
	}
	switch err := writes[rand.N(len(writes))](w, ctx, id); {
	case errors.Is(err, rowcache.ErrNotPublished):
		w.tally.Expected(err)
		w.tally.Count(unsent)
		if s == coldOnly {
			own.unsent.Add(1)
		}
	case errors.Is(err, errTimedOut):
		w.tally.Expected(err)
	case err != nil:
		w.tally.Unexpected(err)
	}
	return nil
}

// call makes one write to the cache.
func (w writer) call(ctx context.Context, write func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(ctx, writeTimeout)
	defer cancel()
	switch err := write(ctx); {
	case err == nil:
		w.tally.Count(written)
		return nil
	case ctx.Err() != nil:
		return fmt.Errorf("%w: %w", errTimedOut, err)
	default:
		return err
	}
}

func (w writer) enter(t table, id int64, s state) {
	w.ledger.returned.raise(t, id, s)
	if id >= hotRows {
		w.ledger.instances[w.ID].coldWrites.Add(1)
	}
}

// changeUser races with other instances, so its Put may come after a later commit and its message.
func (w writer) changeUser(ctx context.Context, id int64) error {
	w.userLocks[id].Lock()
	defer w.userLocks[id].Unlock()
	version, err := w.db.changeUser(ctx, id)
	if err != nil {
		return err
	}
	if id < hotRows && rand.N(3) == 0 {
		w.awaitRival(id, version)
	}
	err = w.call(ctx, func(ctx context.Context) error {
		if rand.N(2) == 0 {
			return w.users.of(id).put(ctx, id, version)
		}
		return w.users.of(id).invalidate(ctx, id)
	})
	if err == nil {
		w.enter(users, id, stateOf(version, nobody))
	}
	return err
}

// awaitRival gives another instance a moment to change a user and publish first.
func (w writer) awaitRival(id, version int64) {
	for range 20 {
		time.Sleep(5 * time.Millisecond)
		if state(w.ledger.returned[users][id].Load()).version() > version {
			return
		}
	}
}

func (w writer) newTask(id int64) task {
	return task{ID: id, Owner: 1 + rand.N(owners), Writer: w.number}
}

func (w writer) putTask(ctx context.Context, id int64) error {
	if err := w.call(ctx, func(ctx context.Context) error { return w.tasks.Put(ctx, id, none{}, w.newTask(id)) }); err != nil {
		return err
	}
	return w.enterPut(ctx, id)
}

func (w writer) putTwoTasks(ctx context.Context, id int64) error {
	var batch typed.Batch
	neighbor := id ^ 1 // which is hot if id is
	w.tasks.In(&batch).Put(id, none{}, w.newTask(id))
	w.tasks.In(&batch).Put(neighbor, none{}, w.newTask(neighbor))
	if err := w.call(ctx, func(ctx context.Context) error { return batch.Apply(ctx, w.cache) }); err != nil {
		return err
	}
	return errors.Join(w.enterPut(ctx, id), w.enterPut(ctx, neighbor))
}

func (w writer) updateTaskInSQL(ctx context.Context, id int64) error {
	t := w.newTask(id)
	_, err := w.db.ExecContext(ctx, "INSERT INTO tasks VALUES (?1, ?2, ?3, 0) ON CONFLICT DO UPDATE SET owner = ?2, writer = ?3", id, t.Owner, t.Writer)
	if err != nil {
		return err
	}
	if err := w.call(ctx, func(ctx context.Context) error { return w.tasks.Invalidate(ctx, id, typed.Range[none]{}) }); err != nil {
		return err
	}
	return w.enterPut(ctx, id)
}

func (w writer) enterPut(ctx context.Context, id int64) error {
	s, err := w.db.lastPut(ctx, id, w.number)
	if err == nil {
		w.enter(tasks, id, s)
	}
	return err
}

// deleteTask cannot tell its deletion from a rival's, so it enters the earliest that may be its own.
func (w writer) deleteTask(ctx context.Context, id int64) error {
	before, err := w.db.taskState(ctx, id)
	if err != nil {
		return err
	}
	if err := w.call(ctx, func(ctx context.Context) error { return w.tasks.Delete(ctx, id, none{}) }); err != nil {
		return err
	}
	s, err := w.db.firstDeletion(ctx, id, before)
	if err == nil {
		w.enter(tasks, id, s)
	}
	return err
}

// deleteByOwner does not learn which rows it met. So only the comparison after a drill judges it.
func (w writer) deleteByOwner(ctx context.Context, id int64) error {
	pair := typed.Range[int64]{Start: typed.Including(id &^ 1), End: typed.Including(id | 1)}
	return w.call(ctx, func(ctx context.Context) error { return w.byOwner.DeleteRange(ctx, 1+rand.N(owners), pair) })
}
