package rowcache

import (
	"fmt"

	"github.com/shoal/shoal/internal/extension"
	"github.com/shoal/shoal/rowcache/internal/changeset"
	"github.com/shoal/shoal/rowcache/internal/mutation"
)

func (t *Table) target() changeset.Table {
	return changeset.Table{Info: &t.info, Observers: &t.observers}
}

func fromExtension(c extension.Change) Mutation {
	return Mutation{Op: Op(c.Op), Table: c.Table, Partition: c.Partition, Key: c.Key, End: c.End, Value: c.Value}
}

// addMutation ignores a mutation whose table is nil.
func addMutation(s *changeset.Set, t *Table, m Mutation) error {
	leaves := m.Op == Op(extension.OpLeave)
	switch {
	case !leaves && (m.Op < OpPut || m.Op > OpInvalidateAll):
		return fmt.Errorf("a mutation of table %q has the Op %d, which is none", m.Table, m.Op)
	case t == nil:
	case leaves:
		s.Leave(t.target(), m.Value)
	case m.Op == OpInvalidateAll:
		s.InvalidateAll(t.target())
	case m.Op == OpPut:
		s.Add(t.target(), mutation.Put, m.Partition, m.Key, m.Value)
	case m.Op == OpDelete:
		s.Add(t.target(), mutation.Delete, m.Partition, m.Key, nil)
	default:
		s.Add(t.target(), mutation.Op(m.Op), m.Partition, m.Key, m.End)
	}
	return nil
}
