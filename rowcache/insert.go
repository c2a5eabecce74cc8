package rowcache

import (
	"cmp"
	"context"
	"fmt"

	"github.com/shoal/shoal/internal/extension"
	"github.com/shoal/shoal/rowcache/internal/observe"
)

// Insert adds a row to a table of a SQL source, and returns it as the database has stored it. Each
// column that is named in defaults takes its default, if it has one. So does a zero in a column that
// the database numbers. Insert replaces no row. With [ErrNotPublished], the row is returned too.
func (t *Table) Insert(ctx context.Context, row Entry, defaults ...string) (Entry, error) {
	stored, err := t.insert(ctx, row, defaults)
	if err != nil {
		return Entry{}, err
	}
	return stored, t.link.AwaitPublished(ctx)
}

// insert takes no key lock, since only the database knows the row's keys.
func (t *Table) insert(ctx context.Context, row Entry, defaults []string) (Entry, error) {
	var b Batch
	b.Put(t, row.Partition, row.Key, row.Value)
	switch err := cmp.Or(t.cache.life.Ready(ctx), b.check(t.cache), t.path.AwaitJoined(ctx)); {
	case err != nil:
		return row, err
	case t.path == nil:
		return row, fmt.Errorf("rowcache: table %q has no database to choose a row's keys", t.info.Name)
	case t.buffer != nil:
		return row, fmt.Errorf("rowcache: table %q is write-behind, and an insert must wait for the database", t.info.Name)
	}
	n := observe.NewNotice()
	defer n.End()
	t.target().Notify(n, nil) // so that a drop or a new path waits for it
	if err := t.usable(); err != nil {
		return row, err
	}
	stored, err := t.backend.database.Write(ctx, b.mutations, extension.Write{Insert: true, Defaults: defaults})
	return Entry{Partition: stored.Partition, Key: stored.Key, Value: stored.Value}, err
}
