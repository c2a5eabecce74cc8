// Package memo caches what a service computes from rows, and knows when to compute
// it again.
//
// A [Query] is a function from a key to a value. It reads rows through a [Reader],
// and other queries through [Query.Get], all at one point in time. The memo keeps a
// record of those reads. A later call returns the stored value, unless something in
// the record has expired or changed. If a query is computed again and its value is
// equal to the old value, the queries that read it are not computed again.
//
// Every method is safe for concurrent use.
//
// # When something hangs
//
// A computation has no deadline of its own. Once a caller has given up on one, new callers start
// another, also of the queries that it waits for. So a computation finishes only if it takes less
// than twice its callers' timeout, or if some caller waits longer. New computations share a load
// that hangs until the first computation is cancelled, which takes at most one more timeout.
//
// If a computation ignores its context, its snapshot and its record are still freed when its last
// caller leaves, and its later reads fail. If a query calls another with a timeout, the memo applies
// the same timeout when it checks whether the outer query's stored value is still right.
//
// While a write hangs, the values that depend on its rows are computed and not stored. If the write
// began before any query had read its table, that holds for the whole table, and the first queries
// wait 100 ms.
//
// # Cost to writes
//
// A write to a table that a query has read takes the Memo's lock twice. Finding the records that it
// affects takes time logarithmic in the recorded reads of its partition, plus time for each of those
// records. Computations take the same lock, but never hold it while your code runs or rows are read.
//
// While computations run, the Memo keeps up to 9 MiB of recent changes, to find the rows that changed
// after they were read. After more changes than that, or during a batch of more than 16,384 writes, it
// may treat an unchanged row as changed, and then does not store the value.
//
// # Caveats
//
// A query must depend on nothing but its key and what it reads, or else call
// [Reader.Volatile]. It must pass its context on to the queries that it calls. A call under
// an unrelated context is not recorded, and reads at another point in time. If such a call closes a
// cycle, it waits until its context ends. A cycle through a loader gives [ErrCycle], or else ends
// when its callers give up.
//
// Callers share a stored value, so nobody may change it.
//
// Values and records lie in the Go heap, under a budget of their own: [Options.Memory].
package memo
