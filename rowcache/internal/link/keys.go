package link

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"sync/atomic"

	"github.com/shoal/shoal/internal/extension"
	"github.com/shoal/shoal/internal/relation"
	"github.com/shoal/shoal/rowcache/internal/changeset"
)

// keys is what a table on a backplane needs to turn its changes into messages, and back.
type keys struct {
	layout string // see [extension.Path]
	sender extension.Sender
	// alias is another key schema that has the bytes of the table's own.
	alias  atomic.Pointer[extension.KeySchema]
	warned bool // of a writer with another schema; only for the backplane's goroutine
}

var senders atomic.Uint64

// NewSender returns the number of a new source.
func NewSender() extension.Sender { return extension.Sender(senders.Add(1)) }

// AcceptKeys says that the keys of a table with another key schema, and no layout, have the same bytes.
func (t *Table) AcceptKeys(schema string) {
	if t != nil {
		t.alias.Store(new(extension.KeySchemaOf(schema, "")))
	}
}

func (t *Table) keySchema() extension.KeySchema {
	return extension.KeySchemaOf(t.Schema().Keys, t.layout)
}

func (t *Table) understands(stale extension.StaleTable) bool {
	alias := t.alias.Load()
	return stale.Name == t.StableName && (stale.Schema == t.keySchema() || alias != nil && stale.Schema == *alias)
}

// addStale adds what the table must forget for an invalidation. Its error is only a warning.
func (t *Table) addStale(changes *changeset.Set, v *extension.Invalidation) error {
	i := slices.IndexFunc(v.Tables, t.understands)
	if i < 0 {
		changes.Add(t.Table, relation.Mutation{Op: relation.OpInvalidateAll})
		return t.warnOfSchema(v)
	}
	for _, k := range v.Tables[i].Keys {
		partition, ok := t.Layout.ImportKey(k.Partition)
		m := relation.Mutation{Op: relation.OpInvalidate, Partition: partition, Key: k.Key, End: k.End}
		switch {
		case !ok:
			m.Op = relation.OpInvalidateAll
		case k.Kind == extension.StaleRow:
			m = relation.InvalidateRow("", partition, k.Key)
		case k.Kind == extension.StaleIdentity && len(k.End) > 0:
			m = relation.Mutation{Op: relation.OpForgetCopies, Value: k.Key}
		case k.Kind == extension.StaleIdentity:
			m = relation.Mutation{Op: relation.OpLeave, Value: k.Key}
		}
		changes.Add(t.Table, m)
	}
	return nil
}

// warnOfSchema returns an error the first time that the table has not understood its keys.
func (t *Table) warnOfSchema(v *extension.Invalidation) error {
	named := func(stale extension.StaleTable) bool { return stale.Name == t.StableName }
	if t.warned || !slices.ContainsFunc(v.Tables, named) {
		return nil
	}
	t.warned = true
	return fmt.Errorf("a writer of table %q has other key types or columns, so each of its changes empties the table", t.Name)
}

// invalidation returns one of all the table's rows, in all its paths.
func (t *Table) invalidation() extension.Invalidation {
	return extension.Invalidation{Relation: cmp.Or(t.Relation, t.Name), Sender: t.sender}
}

// Publish queues the keys of some changes, which are all that has changed in some tables. It passes over
// those with no backplane. It waits for nothing, so a writer can call it with its locks.
func Publish(tables []*Table, changes []relation.Mutation) {
	tables = slices.DeleteFunc(slices.Clone(tables), func(t *Table) bool { return !t.HasBackplane() })
	for len(tables) > 0 {
		first := tables[0]
		v := first.invalidation()
		changed := false
		tables = slices.DeleteFunc(tables, func(t *Table) bool {
			if t.invalidation().Relation != v.Relation {
				return false
			}
			keys, whole := t.staleKeys(changes)
			changed = changed || whole || len(keys) > 0
			if !whole {
				v.Tables = append(v.Tables, extension.StaleTable{Name: t.StableName, Schema: t.keySchema(), Keys: keys})
			}
			return true
		})
		if changed {
			first.Backplane().Send(v)
		}
	}
}

// PublishAll queues an invalidation of all the table's rows, in all its paths.
func (t *Table) PublishAll() {
	if t.HasBackplane() {
		t.Backplane().Send(t.invalidation())
	}
}

// PublishRelation queues an invalidation of all the rows of any SQL table of the table's source.
func (t *Table) PublishRelation(name string) {
	if t.HasBackplane() {
		t.Backplane().Send(extension.Invalidation{Relation: name, Sender: t.sender})
	}
}

// AwaitPublished waits until the backplane has acknowledged a change. The change must have succeeded and
// released its locks.
func (t *Table) AwaitPublished(ctx context.Context) error {
	if !t.HasBackplane() {
		return nil
	}
	return t.link.plane.Flush(ctx)
}

func (t *Table) staleKeys(changes []relation.Mutation) (keys []extension.StaleKeys, whole bool) {
	for _, c := range changes {
		if c.Table != t.Name {
			continue
		}
		var ok bool
		switch c.Partition, ok = t.Layout.ExportKey(nil, c.Partition); {
		case !ok:
			return nil, true
		case c.Op == relation.OpPut || c.Op == relation.OpDelete:
			keys = append(keys, extension.StaleKeys{Kind: extension.StaleRow, Partition: c.Partition, Key: c.Key})
		case c.Op == relation.OpDeleteRange || c.Op == relation.OpInvalidate:
			keys = append(keys, extension.StaleKeys{Kind: extension.StaleRange, Partition: c.Partition, Key: c.Key, End: c.End})
		case c.Op == relation.OpLeave:
			keys = append(keys, extension.StaleKeys{Kind: extension.StaleIdentity, Key: c.Value})
		case c.Op == relation.OpForgetCopies:
			keys = append(keys, extension.StaleKeys{Kind: extension.StaleIdentity, Key: c.Value, End: []byte{1}})
		default:
			return nil, true
		}
	}
	return keys, false
}
