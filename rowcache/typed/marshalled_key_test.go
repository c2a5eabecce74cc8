package typed_test

import (
	"context"
	"errors"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/shoal/shoal/rowcache/typed"
	"github.com/shoal/shoal/test/typedtest"
)

// A phrase is a key that only its methods can store, and that shares memory with its copies.
type phrase struct{ words *[]string }

func (l phrase) MarshalText() ([]byte, error) { return []byte(strings.Join(*l.words, " ")), nil }

func (l *phrase) UnmarshalText(text []byte) error {
	if len(text) == 0 {
		return errNoWords
	}
	l.words = new(strings.Fields(string(text)))
	return nil
}

var errNoWords = errors.New("no words")

func byMapsGetOrLoad[K comparable](t *testing.T, load slowLoader[K]) getter[K] {
	m := typedtest.NewMap(t, typed.MapOptions[K, bool]{})
	return func(ctx context.Context, k K) (bool, bool, error) { return m.GetOrLoad(ctx, k, load) }
}

func TestALoadKeepsAKeyThatMarshalsItself(t *testing.T) {
	type dated struct {
		Phrases [1]phrase `key:"desc"`
		Day     time.Time
		From    netip.Addr
	}
	words, erase := func() phrase { return phrase{&[]string{"a", "key"}} }, func(k phrase) { clear(*k.words) }
	assertALoadKeepsItsKey(t, words, erase, byMapsGetOrLoad)
	assertALoadKeepsItsKey(t, words, erase, byKey)
	day := savedTime.In(time.FixedZone("", 3600))
	newDated := func() dated { return dated{[1]phrase{words()}, day, netip.IPv6Loopback()} }
	assertALoadKeepsItsKey(t, newDated, func(k dated) { erase(k.Phrases[0]) }, byMapsGetOrLoad)
	assertALoadKeepsItsKey(t, newDated, func(k dated) { erase(k.Phrases[0]) }, byOwnLoader)
}

func TestAKeyThatCannotBeCopiedIsNotLoaded(t *testing.T) {
	get := byMapsGetOrLoad(t, func(context.Context, phrase) (bool, error) { return true, nil })
	assert.ErrorIs(t, typedtest.Got(get(ctx, phrase{new([]string)})).Err, errNoWords)
	assert.Equal(t, typedtest.Present(true), typedtest.Got(get(ctx, phrase{&[]string{"word"}})))
}
