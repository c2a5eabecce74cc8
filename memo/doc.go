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
// # Caveats
//
// A query must depend on nothing but its key and what it reads, or else call
// [Reader.Volatile]. It must pass its context on to the queries that it calls.
//
// Callers share a stored value, so nobody may change it.
//
// Values and records lie in the Go heap, under a budget of their own: [Options.Memory].
package memo
