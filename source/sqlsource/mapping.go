package sqlsource

import "slices"

// A Mapping names the columns that make up a table's three tuples. An index must
// begin with those of Partition, in any order. Names have no quotes, and are
// spelled as the table spells them, or in a case that the database would match.
// In Partition and Key, "lower(email)" stands for the column email in lower case.
type Mapping struct {
	// Partition, if it and Key are empty, comes from the primary key, with Key
	// and Descending. If it alone is empty, the whole table is one partition, whose key
	// is empty and which needs no index.
	Partition []string

	// Key orders the rows of a partition. The primary key is appended to it, in the direction of its last column,
	// unless Partition and Key are unique together. If they are and there is no
	// Key, each partition is one row, with the empty key.
	Key []string

	// Descending lists the columns of Key that sort descending, and so are
	// encoded with key.AppendDesc.
	Descending []string

	// Value, if empty, is every other column that is not generated. A Put leaves
	// the columns that a Mapping omits as they are, or at their defaults.
	Value []string

	// ByteOrder accepts a Key whose order is not that of ORDER BY, or whose collation takes
	// different text for equal. Text and an enum's labels then compare as their bytes do, and NULL
	// comes first. Without it, such a Key is refused. The columns of a primary key that Key does not name
	// need it only under SQLite's RTRIM, a collation of your own, or a nondeterministic one.
	ByteOrder bool
}

func (m Mapping) clone() Mapping {
	return Mapping{slices.Clone(m.Partition), slices.Clone(m.Key), slices.Clone(m.Descending), slices.Clone(m.Value), m.ByteOrder}
}
