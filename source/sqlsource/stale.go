package sqlsource

import (
	"context"
	"slices"

	"github.com/shoal/shoal/internal/extension"
	"github.com/shoal/shoal/internal/keyspan"
)

// Stale takes at most one query.
func (d database) Stale(ctx context.Context, changed extension.Change, others []string) (changes []extension.Change, err error) {
	s := d.source
	t, err := s.table(ctx, s.onPool, changed.Table)
	if err != nil {
		return nil, err
	}
	known, isRow := t.rowOf(changed)
	var moving []*table // the paths in which the row may be anywhere
	for _, name := range others {
		forget := extension.Change{Op: extension.OpInvalidateAll, Table: name}
		if isRow {
			// A path that cannot be described now may still have rows in the cache.
			if other, err := s.table(ctx, s.onPool, name); err == nil && t.sharesRows(other.definition) {
				if forget = known.forget(other); forget.Op == extension.OpLeave {
					moving = append(moving, other)
				}
			}
		}
		changes = append(changes, forget)
	}
	if len(moving) == 0 {
		return changes, nil
	}

	p := newProjection(moving...)
	records, err := s.selectOnPool(ctx, selection{table: t, columns: p.columns[:p.placing], where: func(b *builder) {
		b.equal(t.identity, known.identity)
	}})
	if err != nil {
		return nil, tableError(t.name, err)
	}
	for _, r := range records {
		for _, other := range moving {
			at, err := p.place(other, r)
			if err != nil {
				return nil, tableError(other.name, err)
			}
			if at.member {
				changes = append(changes, at.change(extension.OpInvalidate, other))
			}
		}
	}
	return changes, nil
}

// A knownRow is a row of which only the identity is known.
type knownRow struct {
	columns  []column // those of an address that have the identity
	identity []any
}

// rowOf reports whether a change is of one identity.
func (t *table) rowOf(c extension.Change) (row knownRow, ok bool) {
	switch c.Op {
	case extension.OpPut, extension.OpDelete:
	case extension.OpInvalidate, extension.OpDeleteRange:
		if len(t.key) > 0 && !(keyspan.Span{Start: c.Key, End: c.End}).IsPoint() {
			return row, false
		}
	default:
		return row, false
	}
	values, err := t.decodeAddress(c.Partition, c.Key)
	if err != nil {
		return row, false
	}
	for _, c := range t.identity {
		at := find(t.address, c.name)
		if at < 0 || values[at] == nil {
			return row, false
		}
		row.columns, row.identity = append(row.columns, t.address[at]), append(row.identity, values[at])
	}
	return row, len(row.identity) > 0
}

// forget returns what removes the row from where it was in a path.
func (r knownRow) forget(t *table) extension.Change {
	if t.addressFollows() {
		partition, inPartition := r.encode(t.partition)
		if key, inKey := r.encode(t.key); inPartition && inKey {
			return placement{partition: partition, key: key}.change(extension.OpInvalidate, t)
		}
	} else if t.identifier != nil {
		if identity, ok := r.encode(t.identifying()); ok {
			return extension.Change{Op: extension.OpLeave, Table: t.name, Value: identity}
		}
	}
	return extension.Change{Op: extension.OpInvalidateAll, Table: t.name}
}

// encode fails for a column whose spelling was lost to folding.
func (r knownRow) encode(columns []column) (tuple []byte, ok bool) {
	for _, c := range columns {
		at := slices.IndexFunc(r.columns, func(have column) bool { return have.name == c.name })
		if at < 0 || r.columns[at].folding != foldNone && r.columns[at].folding != c.folding {
			return nil, false
		}
		v := r.identity[at]
		if s, isText := v.(string); isText && c.fold != nil {
			v = c.fold(s)
		} else if c.folding == foldLower {
			return nil, false
		}
		tuple = appendValue(tuple, v, c.inverted)
	}
	return tuple, true
}
