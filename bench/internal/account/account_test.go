package account

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func roundTrip[K comparable](t *testing.T, keys KeyType[K]) {
	t.Helper()
	encoded := map[string]bool{}
	for id := ID(0); id < 3_000_000; id += 1 + id/500 {
		k := keys.Key(id, nil)
		require.Equal(t, id, keys.ID(k))
		require.Equal(t, k, keys.Key(id, new(Scratch)))
		b := string(keys.Append(nil, k))
		require.False(t, encoded[b], "two keys are encoded as %q", b)
		encoded[b] = true
	}
}

func TestAKeyLeadsBackToItsNumber(t *testing.T) {
	roundTrip(t, Int64s{})
	roundTrip(t, UUIDs{})
	roundTrip(t, Structs{})
	roundTrip(t, Strings{30, 45})
	roundTrip(t, Strings{1, 100})
}

func TestStringsHaveEveryLength(t *testing.T) {
	assert.Equal(t, "tenant:17:account:0000000000902f1a", Strings{34, 34}.Key(0x902f1a, nil))
	for _, s := range []Strings{{30, 45}, {1, 100}} {
		lengths := map[int]bool{}
		for id := range ID(32_000) {
			lengths[len(s.Key(id, nil))] = true
		}
		assert.Len(t, lengths, s.Longest-s.Shortest+1)
		assert.True(t, lengths[s.Shortest] && lengths[s.Longest])
	}
}

func TestTheCheckSeesEachField(t *testing.T) {
	const id = 12345
	a, other := New(id), New(id+65)
	assert.True(t, a.Is(id))
	assert.Equal(t, a, Decode(a.Append(nil)))
	for _, wrong := range []Account{
		{other.ID, a.Name, a.Email, a.Created, a.Admin},
		{a.ID, other.Name, a.Email, a.Created, a.Admin},
		{a.ID, a.Name, other.Email, a.Created, a.Admin},
		{a.ID, a.Name, a.Email, other.Created, a.Admin},
		{a.ID, a.Name, a.Email, a.Created, other.Admin},
	} {
		assert.False(t, wrong.Is(id), wrong)
	}
}

func TestTheCheckSeesEachFieldOfAProfile(t *testing.T) {
	const id = 12345
	p, other := Profiles.New(id), Profiles.New(id+65)
	assert.True(t, Profiles.Is(p, id))
	assert.Equal(t, p, Profiles.Decode(Profiles.Append(nil, p)))
	for _, wrong := range []Profile{
		{other.ID, p.Name, p.Groups, p.Address},
		{p.ID, other.Name, p.Groups, p.Address},
		{p.ID, p.Name, other.Groups, p.Address},
		{p.ID, p.Name, p.Groups, other.Address},
		{p.ID, p.Name, p.Groups, nil},
	} {
		assert.False(t, Profiles.Is(wrong, id), wrong)
	}
}
