package key

import (
	"slices"

	"github.com/shoal/shoal/rowcache"
)

// Prefix returns the range of the tuples that begin with the elements of tuple,
// itself included. Elements match whole: the range of ("a") holds ("a", 1) and
// not ("ab"). Its End is the bound for "after all of these". It copies tuple.
func Prefix(tuple []byte) rowcache.Range {
	return rowcache.Prefix(tuple)
}

// StartsWith returns the range of the tuples that begin with the elements of
// tuple, and whose next element is an ascending string, or bytes, that starts
// with s. It copies its arguments.
func StartsWith[T ~string | ~[]byte](tuple []byte, s T) rowcache.Range {
	return unterminated(Append(slices.Clip(tuple), s))
}

// StartsWithDesc is [StartsWith] for a descending element.
func StartsWithDesc[T ~string | ~[]byte](tuple []byte, s T) rowcache.Range {
	return unterminated(AppendDesc(slices.Clip(tuple), s))
}

func unterminated(tuple []byte) rowcache.Range {
	return rowcache.Prefix(tuple[:len(tuple)-1])
}
