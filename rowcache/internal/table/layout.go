package table

// CompactPrefix begins the schema of values whose bytes only a typed map can read.
const CompactPrefix = "compact "

// A Layout says how the rows of a typed map differ from tuples. The zero Layout is that of any other table.
type Layout struct {
	// These two convert a partition key to its tuple and back, if it has other bytes. Saved files and
	// backplanes have the tuple, as they do for every release. Neither calls the user's code.
	KeyToTuple   func(dst, partition []byte) ([]byte, error)
	KeyFromTuple func(dst, tuple []byte) ([]byte, error)
	// These two are set if the values have other bytes. TupleSchema is the schema that they have as tuples.
	TupleSchema    string
	ValueFromTuple func(dst, tuple []byte) ([]byte, error)
	// ValueToSave is set if a value's bytes may mean something only to this process. It returns those for
	// a file, which are a value too, and calls none of the user's code.
	ValueToSave func(dst, value []byte) ([]byte, error)
}

// Equal reports whether two layouts have the same bytes for the same types.
func (l Layout) Equal(other Layout) bool {
	return (l.KeyToTuple == nil) == (other.KeyToTuple == nil) && l.TupleSchema == other.TupleSchema
}

// ExportKey returns a partition key as other processes know it, in buffer if that differs. It fails
// only for bytes that were written through the map's untyped table.
func (l Layout) ExportKey(buffer, partition []byte) (exported []byte, ok bool) {
	if l.KeyToTuple == nil {
		return partition, true
	}
	exported, err := l.KeyToTuple(buffer[:0], partition)
	return exported, err == nil
}

// ImportKey undoes [Layout.ExportKey].
func (l Layout) ImportKey(exported []byte) (partition []byte, ok bool) {
	if l.KeyFromTuple == nil {
		return exported, true
	}
	partition, err := l.KeyFromTuple(nil, exported)
	return partition, err == nil
}
