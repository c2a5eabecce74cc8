package replay

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/shoal/shoal/rowcache"
)

// A cache is what a replay drives, from one goroutine.
type cache interface {
	get(key string) (hit bool, err error)
	// set adds a key that get has just missed, and returns when the cache has
	// settled. Neither argument changes afterwards.
	set(key string, value []byte, weight int64) error
	close()
}

// A room is the capacity that a cache is opened with.
type room struct {
	Limit    int64 // for the sum of weights; for a cache that counts its own memory, bytes
	Weighted bool  // otherwise every weight is 1
	Entries  int64 // about how many entries that makes
	Keys     int   // the distinct keys that will be asked for
}

type opener func(room) (cache, error)

var (
	// errTooLarge is from set: the cache refuses an entry, and works on.
	errTooLarge = errors.New("entry too large")
	// errTooSmall is from an opener: the cache cannot be made so small.
	errTooSmall = errors.New("needs more memory")
)

// A sizing is the way that a cache is fitted to a memory budget.
type sizing uint8

const (
	byBudget sizing = iota // it bounds all its memory itself
	byWeight               // it bounds entries or weights, and lives in the Go heap
	byBuffer               // it bounds a buffer, and keeps an index beside that
)

type contender struct {
	name   string
	sizing sizing
	open   opener
}

var contenders = []contender{
	{"adaptive", byBudget, openShoal(rowcache.Adaptive)},
	{"sieve", byBudget, openShoal(rowcache.SIEVE)},
	{"lru", byBudget, openShoal(rowcache.LRU)},
	{"otter", byWeight, openOtter},
	{"theine", byWeight, openTheine},
	{"ristretto", byWeight, openRistretto},
	{"fastcache", byBuffer, openFastcache},
	{"freecache", byBuffer, openFreecache},
}

// opener returns nil if the cache takes no part in a mode.
func (c contender) opener(m Mode) opener {
	if m == Memory || c.sizing == byWeight {
		return c.open
	}
	if policy, ok := orders[c.name]; ok {
		return openOrder(policy)
	}
	return nil
}

// Caches returns the names of all caches.
func Caches() []string {
	names := make([]string, len(contenders))
	for i, c := range contenders {
		names[i] = c.name
	}
	return names
}

func contenderNamed(name string) (contender, error) {
	i := slices.Index(Caches(), strings.ToLower(strings.TrimSpace(name)))
	if i < 0 {
		return contender{}, fmt.Errorf("%q is not a cache: choose from %s", name, strings.Join(Caches(), ", "))
	}
	return contenders[i], nil
}
