package rowcache

import (
	"context"
	"iter"
)

// A Source is the store that a table mirrors. The cache calls it from many
// goroutines at once, and never while it holds up other work on a shard.
// Package sourcetest checks an implementation.
type Source interface {
	// Read yields the rows of r in r's order, and no more than r.Limit of them
	// if that is set. It may reuse a row's bytes at its next step. It must not
	// keep, change or append to partition or the bounds of r. These may be any
	// bytes, and a row must be found under one partition key only.
	//
	// A read of the single key k is the range [k, k+"\x00"). The cache asks for at most
	// 16,384 rows at a time, and may stop sooner, as after about 2 MiB. ctx has the values of the
	// first caller's context, but not its deadline. It ends once every caller that waits has left.
	Read(ctx context.Context, table string, partition []byte, r Range) iter.Seq2[Row, error]
}

// A Writer is a [Source] that takes writes. Without it, writes to the table
// return [ErrReadOnly].
type Writer interface {
	// Write applies the mutations in order, all or none. After it succeeds, Read
	// must return exactly the bytes that were written. It must not keep or
	// change the mutations. Deleting what is absent is no error. Unless the source has a [Feed],
	// the cache runs one Write of a key at a time.
	Write(ctx context.Context, mutations []Mutation) error
}

// A Snapshotter is a [Source] that can hold a point in time. With it, a
// [Snapshot] can reread rows that were evicted after they had changed.
type Snapshotter interface {
	// Snapshot fixes its point in time before it returns. ctx does not end
	// before the result is closed, unless the cache is or the call is given up.
	// While it is open, it must not hold up writes. Writes wait for the call itself, for up to
	// [Options.SourceTimeout].
	Snapshot(ctx context.Context) (SourceSnapshot, error)
}

// A SourceSnapshot is a source at one point in time. Read may be called from
// several goroutines at once. The cache drains or stops each read before it
// runs any code of its caller, and calls Close once, after the last read.
type SourceSnapshot interface {
	Source
	Close() error
}

// Op is the kind of a [Mutation].
type Op uint8

// The kinds of mutation.
const (
	OpPut Op = iota + 1
	OpDelete
	OpDeleteRange
	// OpInvalidate makes the keys in [Key, End) unknown, and OpInvalidateAll the whole
	// table. They are for a [Feed] and for [Table.Observe]: no [Writer] gets them.
	OpInvalidate
	OpInvalidateAll
)

// A Mutation is one write, as a [Writer] receives it, or a change that a [Feed] or an
// observer is told of.
type Mutation struct {
	Op        Op
	Table     string
	Partition []byte
	Key, End  []byte // OpDeleteRange removes [Key, End); an empty End is open
	Value     []byte
}
