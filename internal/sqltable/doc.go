// Package sqltable turns the tables of a SQL database into partitions of ordered rows, whichever
// database that is.
//
// A [Dialect] reads a [Definition]. A [Layout] chooses columns of that, and resolves to a [Table]:
// one access path, checked against the indexes. A [Scan] reads any range of its keys, as a few
// [Span] searches of an index, and a [Selection] reads the rows that a write or a lookup names.
// All that differs between databases is behind Dialect and the interfaces that it hands out.
package sqltable
