package encodingtests

import (
	"database/sql"
	"encoding/json"
	"errors"
	"math"
	"math/big"
	"net/netip"
	"net/url"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/descriptorpb"
	"google.golang.org/protobuf/types/known/structpb"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/shoal/shoal/rowcache/key"
	"github.com/shoal/shoal/rowcache/typed"
	"github.com/shoal/shoal/test/typedtest"
)

func putAndGet[V any](t *testing.T, value V) (back V, err error) {
	m := typedtest.NewMap(t, typed.MapOptions[int, V]{})
	if err = m.Put(ctx, 1, value); err == nil {
		back, _, err = m.Get(ctx, 1)
	}
	return back, err
}

func assertComesBack[V any](t *testing.T, values ...V) {
	t.Helper()
	for _, want := range values {
		back, err := putAndGet(t, want)
		require.NoError(t, err)
		assert.Equal(t, []V{want}, []V{back})
	}
}

type tree struct {
	name     string
	children []tree
	index    map[string]*tree
	pair     *[2]tree
}

// A secret's text leaves it out.
type secret struct{ word string }

func (secret) MarshalText() ([]byte, error) { return []byte("***"), nil }

func (s *secret) UnmarshalText(text []byte) error {
	s.word = string(text)
	return nil
}

// A verb can be stored only as its text.
type verb struct{ text any }

func (v verb) MarshalText() ([]byte, error) {
	if v.text == "" {
		return nil, errors.New("an empty verb")
	}
	return []byte(v.text.(string)), nil
}

func (v *verb) UnmarshalText(text []byte) error {
	v.text = string(text)
	return nil
}

func TestOrdinaryValuesComeBack(t *testing.T) {
	assertComesBack(t, nil, []string{}, []string{"", "a"})
	assertComesBack(t, nil, map[string][]byte{}, map[string][]byte{"nil": nil, "empty": {}, "one": {1}})
	assertComesBack(t, nil, new([]byte(nil)), new([]byte{}))
	assertComesBack(t, sql.Null[[]byte]{}, sql.Null[[]byte]{Valid: true})
	assertComesBack(t, struct{ Meta json.RawMessage }{}, struct{ Meta json.RawMessage }{json.RawMessage{}})
	assertComesBack(t, nil, new((*int)(nil)), new(new(1)))
	assertComesBack(t, nil, &none{})
	assertComesBack(t, []none{{}, {}})
	assertComesBack(t, map[none]none{{}: {}})
	assertComesBack(t, []float32{0.1, float32(math.Inf(1))})
	assertComesBack(t, [2]complex128{1 + 2i, -3i})
	assertComesBack(t, map[time.Time][]time.Time{noon: {{}, noon}})
	assertComesBack(t, &tree{"a", []tree{{name: "b"}}, map[string]*tree{"c": {name: "c"}, "nil": nil}, &[2]tree{1: {name: "d"}}})
	assertComesBack(t, struct {
		A int `key:"some other package's"`
	}{1})

	type marshalers struct {
		Int     big.Int
		Ints    []*big.Int
		Address netip.AddrPort
		Net     netip.Prefix
		URL     *url.URL
		Shouts  map[shout]shout
		Secret  secret
		Verb    verb
	}
	assertComesBack(t, marshalers{}, marshalers{
		*big.NewInt(-5), []*big.Int{nil, new(big.Int), new(big.Int).Lsh(big.NewInt(1), 200)},
		netip.MustParseAddrPort("[fe80::1%eth0]:80"), netip.MustParsePrefix("10.0.0.0/8"), &url.URL{Scheme: "https", Host: "example.com"},
		map[shout]shout{{"a"}: {}}, secret{"sesame"}, verb{"go"},
	})
	_, err := putAndGet(t, marshalers{Verb: verb{""}})
	assert.ErrorContains(t, err, "field Verb: an empty verb")
}

func TestNilBytesOfTheFirstReleaseReadAsEmpty(t *testing.T) {
	type doc struct{ Meta []byte }
	table := typedtest.Open[none, none, doc](t, typedtest.NewCache(t), "t")
	require.NoError(t, table.Untyped().Put(ctx, nil, nil, key.Append(nil, []byte(nil))))
	assert.Equal(t, typedtest.Present(doc{[]byte{}}), typedtest.Got(table.Get(ctx, none{}, none{})))
}

func TestALockComesBackUnlocked(t *testing.T) {
	type counter struct {
		sync.Mutex
		hits atomic.Int64
	}
	c := &counter{}
	c.hits.Store(3)
	c.Lock()
	defer c.Unlock()
	back, err := putAndGet(t, c)
	require.NoError(t, err)
	assert.True(t, back.TryLock())
	assert.EqualValues(t, 3, back.hits.Load())
}

func TestALockBehindAPointerOrInAnArrayComesBackUnlocked(t *testing.T) {
	type striped struct {
		All, None *sync.RWMutex
		Stripes   [2]sync.Mutex
	}
	s := &striped{All: &sync.RWMutex{}}
	s.All.Lock()
	s.Stripes[1].Lock()
	back, err := putAndGet(t, s)
	require.NoError(t, err)
	assert.Equal(t, &striped{All: &sync.RWMutex{}}, back)
}

func TestAMapWithOneInstantTwiceIsAnError(t *testing.T) {
	inParis, again := noon.In(time.FixedZone("Paris", 3600)), noon.In(time.FixedZone("Paris", 3600))
	_, err := putAndGet(t, map[time.Time]int{again: 1, inParis: 2})
	assert.ErrorContains(t, err, "as a key twice")
	_, err = putAndGet(t, map[[2]time.Time]int{{noon, again}: 1, {noon, inParis}: 2})
	assert.ErrorContains(t, err, "as a key twice")
	_, err = putAndGet(t, map[sql.NullTime]int{{Time: again, Valid: true}: 1, {Time: inParis, Valid: true}: 2})
	assert.ErrorContains(t, err, "as a key twice")

	type visit struct {
		At time.Time
		By *int
	}
	back, err := putAndGet(t, map[visit]int{{noon, new(1)}: 1, {noon, new(1)}: 2})
	require.NoError(t, err)
	assert.Len(t, back, 2, "their pointers keep them distinct")
}

func TestACycleIsAnErrorThatNamesItsField(t *testing.T) {
	type node struct {
		Next  *node
		Kids  []node
		Index map[int]node
	}
	ring := &node{}
	kids := make([]node, 1)
	index := map[int]node{}
	ring.Next = &node{Next: &node{Next: ring}}
	kids[0].Kids = kids
	index[0] = node{Index: index}
	for field, n := range map[string]node{"Next": {Next: &node{Next: ring}}, "Kids": {Kids: kids}, "Index": {Index: index}} {
		_, err := putAndGet(t, n)
		assert.ErrorContains(t, err, "field "+field+": the value refers to itself")
	}

	shared := &node{}
	prefixes := make([]node, 3)
	prefixes[1].Kids, prefixes[2].Kids = prefixes[:1], prefixes[:2]
	assertComesBack(t, node{Next: shared, Kids: []node{{Next: shared}, {Next: shared}}}, node{Kids: prefixes})

	nodes := make([]node, 1)
	nodes[0].Kids = nodes[1:] // empty, and at the address of nodes[0]
	assertComesBack(t, &nodes[0])
}

func TestALongListComesBackUpToALimit(t *testing.T) {
	type list struct{ next *list }
	var head *list
	for range 100_000 {
		head = &list{head}
	}
	back, err := putAndGet(t, head)
	require.NoError(t, err)
	length := 0
	for ; back != nil; back = back.next {
		length++
	}
	assert.Equal(t, 100_000, length)
	_, err = putAndGet(t, &list{head})
	assert.ErrorContains(t, err, "nested more than 100000 deep")
}

func TestProtobufMessagesComeBack(t *testing.T) {
	oneofs, err := structpb.NewStruct(map[string]any{"a": []any{1.5, nil, "x", map[string]any{"b": true}}})
	require.NoError(t, err)
	unknown := timestamppb.New(noon)
	unknown.ProtoReflect().SetUnknown(protowire.AppendVarint(protowire.AppendTag(nil, 99, protowire.VarintType), 7))
	type envelope struct {
		Body  *structpb.Struct
		Times []*timestamppb.Timestamp
	}
	back, err := putAndGet(t, envelope{oneofs, []*timestamppb.Timestamp{unknown, {}, nil}})
	require.NoError(t, err)
	assert.True(t, proto.Equal(oneofs, back.Body))
	assert.True(t, slices.EqualFunc([]*timestamppb.Timestamp{unknown, {}, nil}, back.Times, func(a, b *timestamppb.Timestamp) bool { return proto.Equal(a, b) }))

	_, err = putAndGet(t, structpb.NewStringValue("\xff"))
	assert.ErrorContains(t, err, "invalid UTF-8")

	extended := &descriptorpb.FieldOptions{}
	extended.ProtoReflect().SetUnknown(protowire.AppendVarint(protowire.AppendTag(nil, 5000, protowire.VarintType), 7))
	_, err = putAndGet(t, extended)
	assert.ErrorContains(t, err, "with extensions needs a Codec that calls proto.Unmarshal")
}

func assertDistinctKeys[K comparable](t *testing.T, keys ...K) {
	t.Helper()
	m := typedtest.NewMap(t, typed.MapOptions[K, int]{})
	want := map[K]int{}
	all := map[K]int{}
	for i, k := range keys {
		require.NoError(t, m.Put(ctx, k, i))
		want[k] = i
	}
	rows := typedtest.Collect(t, m.All(ctx))
	for _, row := range rows {
		all[row.Key] = row.Value
	}
	assert.Equal(t, want, all)
	assert.Len(t, rows, len(want))
}

func TestKeysAreEqualAsInAGoMap(t *testing.T) {
	type client struct {
		address netip.Addr
		_       int32
		ports   [2]uint16
		weight  complex64
		secret  secret
	}
	minusZero := math.Copysign(0, -1)
	v4 := netip.MustParseAddr("192.0.2.1")
	assertDistinctKeys(t, netip.Addr{}, v4, netip.AddrFrom16(v4.As16()), netip.MustParseAddr("fe80::1"), netip.MustParseAddr("fe80::1%eth0"), v4)
	assertDistinctKeys(t, netip.PrefixFrom(v4, 24), netip.PrefixFrom(v4, 32), netip.Prefix{})
	assertDistinctKeys(t, [2]float64{0, 1}, [2]float64{minusZero, 1}, [2]float64{1, 0})
	assertDistinctKeys(t, [2]string{"a", "b"}, [2]string{"ab", ""}, [2]string{"", "ab"})
	assertDistinctKeys(t, client{}, client{weight: complex(float32(minusZero), 0)}, client{address: v4}, client{ports: [2]uint16{0, 1}},
		client{secret: secret{"a"}}, client{secret: secret{"b"}})
}

func TestRowsOfOnePageDoNotOverlap(t *testing.T) {
	type row struct {
		Name  string
		Photo []byte
		Marks []int
		Note  *string
	}
	table := typedtest.Open[int, int, row](t, typedtest.NewCache(t), "t")
	var want []typed.Row[int, row]
	for i := range 300 {
		text := strings.Repeat("\x00ab", i)
		want = append(want, typed.Row[int, row]{Key: i, Value: row{text, []byte(text), slices.Repeat([]int{i}, i%7), &text}})
		require.NoError(t, table.Put(ctx, 0, i, want[i].Value))
	}
	rows := typedtest.Collect(t, table.Scan(ctx, 0, typed.Range[int]{}))
	for _, r := range rows {
		_, _ = append(r.Value.Photo, "overrun"...), append(r.Value.Marks, -1)
	}
	assert.Len(t, typedtest.Collect(t, table.Scan(ctx, 0, typed.Range[int]{Reverse: true})), len(want))
	assert.Equal(t, want, rows)
}
