package relation

import "slices"

// An Op is the kind of a [Mutation]. The first five have the values of package rowcache's.
type Op uint8

// The kinds of mutation.
const (
	OpPut Op = iota + 1
	OpDelete
	OpDeleteRange
	OpInvalidate
	OpInvalidateAll

	// OpLeave says that the row whose identity is Value is no longer where it was, wherever that is.
	// If it is still in the table, an OpPut or OpInvalidate of its new address follows.
	OpLeave
	// OpForgetCopies is OpLeave for a write that also names each address that it has changed. It is
	// for a cache that has yet to hear of an earlier write, and so may hold the row at yet another.
	OpForgetCopies
)

// A Mutation is a change to one table of a cache.
type Mutation struct {
	Op        Op
	Table     string
	Partition []byte
	Key, End  []byte
	Value     []byte
	// Base, unless it is empty, is the value that a put's was made from. If the row exists, the
	// columns in which the two agree are not written.
	Base string
}

// InvalidateRow returns the mutation that makes one key unknown.
func InvalidateRow(table string, partition, key []byte) Mutation {
	return Mutation{Op: OpInvalidate, Table: table, Partition: partition, Key: key, End: append(slices.Clip(key), 0)}
}
