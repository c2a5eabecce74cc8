package changeset

import (
	"github.com/shoal/shoal/internal/relation"
	"github.com/shoal/shoal/rowcache/internal/mutation"
)

// AddMutation adds a mutation of any kind.
func (s *Set) AddMutation(t Table, m relation.Mutation) {
	switch m.Op {
	case relation.OpPut:
		s.Add(t, mutation.Put, m.Partition, m.Key, m.Value)
	case relation.OpDelete:
		s.Add(t, mutation.Delete, m.Partition, m.Key, nil)
	case relation.OpDeleteRange, relation.OpInvalidate:
		s.Add(t, mutation.Op(m.Op), m.Partition, m.Key, m.End)
	case relation.OpInvalidateAll:
		s.InvalidateAll(t)
	case relation.OpLeave:
		s.Leave(t, m.Value)
	case relation.OpForgetCopies:
		s.ForgetCopies(t, m.Value)
	}
}
