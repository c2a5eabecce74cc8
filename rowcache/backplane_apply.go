package rowcache

import (
	"errors"
	"fmt"
	"slices"

	"github.com/shoal/shoal/internal/extension"
	"github.com/shoal/shoal/rowcache/internal/call"
	"github.com/shoal/shoal/rowcache/internal/changeset"
	"github.com/shoal/shoal/rowcache/internal/observe"
)

// Apply is [Table.Invalidate] for each table that a message concerns.
func (m *member) Apply(all []extension.Invalidation) (err error) {
	changes := changeset.Set{Outside: true}
	for i := range all {
		for _, t := range m.concerned(&all[i]) {
			err = errors.Join(err, t.addInvalidation(&changes, &all[i]))
		}
	}
	if changes.Empty() {
		return nil
	}
	defer m.transactions.Add(1)
	return errors.Join(err, m.forget(&changes))
}

// Gap is [Table.InvalidateAll] for every table.
func (m *member) Gap() error {
	changes := changeset.Set{Outside: true}
	m.tables.Range(func(_ string, tables []*Table) bool {
		for _, t := range tables {
			t.addWhole(&changes)
		}
		return true
	})
	defer m.gaps.Add(1)
	return m.forget(&changes)
}

func (t *Table) understands(stale extension.StaleTable) bool {
	alias := t.membership.alias.Load()
	return stale.Name == t.info.StableName && (stale.Schema == t.keySchema() || alias != nil && stale.Schema == *alias)
}

func (t *Table) addInvalidation(changes *changeset.Set, v *extension.Invalidation) error {
	i := slices.IndexFunc(v.Tables, t.understands)
	if i < 0 {
		t.addWhole(changes)
		return t.warnOfSchema(v)
	}
	for _, keys := range v.Tables[i].Keys {
		m := Mutation{Op: OpInvalidate, Partition: keys.Partition, Key: keys.Key, End: keys.End}
		switch keys.Kind {
		case extension.StaleRow:
			m.End = append(slices.Clip(keys.Key), 0)
		case extension.StaleIdentity:
			m = Mutation{Op: Op(extension.OpLeave), Value: keys.Key}
		case extension.StaleRange:
		}
		if recent := t.membership.recent; recent != nil {
			recent.Add(keys.Partition)
		}
		_ = addMutation(changes, t, m) // it has an Op
	}
	return nil
}

// warnOfSchema returns an error the first time that the table has not understood its keys.
func (t *Table) warnOfSchema(v *extension.Invalidation) error {
	if t.membership.warned || !slices.ContainsFunc(v.Tables, func(stale extension.StaleTable) bool { return stale.Name == t.info.StableName }) {
		return nil
	}
	t.membership.warned = true
	return fmt.Errorf("a writer of table %q has other key types or columns, so each of its changes empties the table", t.info.Name)
}

func (t *Table) addWhole(changes *changeset.Set) {
	if recent := t.membership.recent; recent != nil {
		recent.AddAll()
	}
	changes.InvalidateAll(t.target())
}

// forget goes on though an observer panics, since nobody could recover on the backplane's goroutine.
func (m *member) forget(changes *changeset.Set) error {
	c, n := m.cache, observe.NewNotice()
	err := call.Guard(func() error {
		changes.Notify(n)
		return nil
	})
	c.snapshots.HoldOff()
	open := changes.Apply(&c.ops)
	if c.snapshots.Allow(); !open {
		c.pool.Close() // as in writeThrough
	}
	err = errors.Join(err, call.Guard(func() error {
		n.End()
		return nil
	}))
	if err != nil {
		return fmt.Errorf("an observer has failed: %w", err)
	}
	return nil
}
