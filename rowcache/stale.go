package rowcache

import (
	"time"
)

// TimeLeft returns how long until a row that the cache holds expires, or [math.MaxInt64] if it never
// does. That is zero or less for a row that is held only for [TableOptions.StaleIfError]. It never
// loads, and does not count as a read.
func (t *Table) TimeLeft(partition, key []byte) (left time.Duration, found bool, err error) {
	if err := checkKeys(partition, key); err != nil {
		return 0, false, err
	}
	return t.reads.TimeLeft(partition, key)
}
