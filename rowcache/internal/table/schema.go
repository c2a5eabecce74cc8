package table

import (
	"slices"
	"strings"
)

// A Schema describes what a table's bytes mean. An empty part says nothing.
type Schema struct{ Keys, Values string }

// Schema returns all the descriptions that the table was opened with.
func (t *Info) Schema() Schema {
	if s := t.schema.Load(); s != nil {
		return *s
	}
	return Schema{}
}

// Conflicts reports whether the table has no source, and its rows are described in other words
// than s. With a source, it is that which decides the bytes, and several types may read them.
func (t *Info) Conflicts(s Schema) bool {
	differ := func(a, b string) bool { return a != "" && b != "" && a != b }
	have := t.Schema()
	return !t.Mirrored && (differ(have.Keys, s.Keys) || differ(have.Values, s.Values))
}

// AddSchema records one more way in which the table is used. Calls must not overlap.
func (t *Info) AddSchema(s Schema) {
	old := t.Schema()
	t.schema.Store(&Schema{union(old.Keys, s.Keys), union(old.Values, s.Values)})
}

// union joins descriptions with NUL, so that the order and number of opens do not matter.
func union(all, one string) string {
	if all == "" || one == "" {
		return all + one
	}
	parts := strings.Split(all+"\x00"+one, "\x00")
	slices.Sort(parts)
	return strings.Join(slices.Compact(parts), "\x00")
}

// Accepts reports whether the table can use what was saved with a schema. With a source,
// it uses only the keys.
func (t *Info) Accepts(saved Schema) bool {
	s := t.Schema()
	unchecked := s.Values == "" && !strings.HasPrefix(saved.Values, CompactPrefix)
	return (s.Keys == "" || s.Keys == saved.Keys) && (t.Mirrored || unchecked || s.Values == saved.Values)
}
