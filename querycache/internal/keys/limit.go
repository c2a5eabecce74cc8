package keys

import "slices"

// MaxPerResult is the most keys and rows that one result depends on. Past that, it depends on whole tables.
const MaxPerResult = 4096

// A Limit says by which keys a result depends on one mention of a table.
type Limit struct {
	Table uint32
	// Bound are the keys of which a row that enters the result has one. There are none if the result
	// depends on the whole table anyway.
	Bound []*Key
	// Identity is set if the log does not show which of those a row has left. The result then lists the rows under them.
	Identity *Key
	// Unique is set if no two rows have one hash of Identity.
	Unique bool
	// IsParent is set if the values of another limit's keys come from these rows.
	IsParent bool
	// Link has the columns of those values, if the rows are listed and Unique.
	Link *Key
}

// Keys returns Bound, then Identity, then Link.
func (l *Limit) Keys() []*Key {
	return slices.DeleteFunc(slices.Concat(l.Bound, []*Key{l.Identity, l.Link}), func(k *Key) bool { return k == nil })
}
