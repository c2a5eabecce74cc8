package typed

import (
	"context"
	"errors"
	"fmt"

	"github.com/shoal/shoal/internal/sqltable"
)

// A Path is the columns by which to find the rows of a SQL table. An index must begin with
// those of Partition.
type Path struct {
	// Partition is the columns that a read gives values for. One may be in lower case, as in
	// "lower(email)", which is the only function that a path can have. With none, the whole table is one
	// partition, whose type is struct{}.
	Partition []string
	// Key orders the rows of a partition. Unless Partition and Key are unique together, the
	// primary key's other columns follow it, in the direction of its last column.
	// The order is that of ORDER BY, or else the path is refused.
	Key []string
	// Descending lists the columns of Key that sort descending.
	Descending []string
	// ByteOrder accepts a Key that ORDER BY sorts otherwise. Text and an enum's labels are then in
	// the order of their bytes, and NULL comes first. NULL needs a pointer or the like in the key type.
	ByteOrder bool
	// Where leaves out the rows that do not meet all its conditions. The value type needs no field for
	// their columns. On PostgreSQL, [Equals] takes no citext, float, numeric, JSON or array column.
	Where []Condition
	// Name is what the cache calls the path, in errors, statistics and saved files. If it is empty,
	// the source makes one up. That shows a filter's constants as ?, and numbers the paths that differ only
	// in those, in the order of their opening.
	Name string
}

// OpenPath opens another access path to the rows of a table from [OpenSQL]. Only P and K need
// be given, and they stand for columns as they do there. The path has the table's value type
// and options, but for OnEvict. TTLOf is given the table's partition and key.
//
// A write through any path changes all of them at once. See [Table.Invalidate] for other writes.
//
// With lower(), citext or char(n), any spelling finds a row, and the value's field has the stored spelling. A Put
// stores the spelling in that field, which must be one of the partition or key that it is given.
//
// On SQLite, a time in a partition or key must be stored in UTC. For text with another offset, give the key type a string.
func OpenPath[P, K, V, TableP, TableK any](ctx context.Context, table *Table[TableP, TableK, V], path Path) (*Table[P, K, V], error) {
	if table == nil {
		return nil, errors.New("typed: open a path: the table is nil")
	}
	t := newCore[P, K, V](table.core.name)
	if err := t.openPath(ctx, table.core.relation, path); err != nil {
		return nil, err
	}
	return &Table[P, K, V]{t}, nil
}

func (t *core) openPath(ctx context.Context, r *sqlTable, path Path) error {
	if r == nil {
		return t.explain("open a path", errNotSQL)
	}
	p := &sqltable.Path{Name: path.Name, Partition: path.Partition, Key: path.Key, Descending: path.Descending, ByteOrder: path.ByteOrder}
	for i, c := range path.Where {
		encoded, err := c.encode(r)
		if err != nil {
			return t.explain(fmt.Sprintf("the path's Where[%d]", i), err)
		}
		p.Where = append(p.Where, encoded)
	}
	request := sqltable.Request{Table: t.name, Path: p, Where: r.row.notDeleted(p)}
	return withDefinition(ctx, r.source, request, func(request sqltable.Request, offered *sqltable.Table) error {
		return t.openSQL(ctx, r, request, offered)
	})
}

var errNotSQL = errors.New("the table does not come from OpenSQL")
