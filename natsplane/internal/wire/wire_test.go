package wire

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/internal/extension"
)

var sample = Message{Header{Pace, 0x0807060504030201, 300}, []extension.Invalidation{
	{Relation: "t", Sender: 2, Tables: []extension.StaleTable{
		{Name: "t", Schema: 9, Keys: []extension.StaleKeys{
			{Kind: extension.StaleRow, Partition: []byte("p"), Key: []byte("k")},
			{Kind: extension.StaleRange, Partition: []byte("p"), End: []byte("z")},
			{Kind: extension.StaleIdentity, Key: []byte("id")},
		}},
		{Name: "u"},
	}},
	{Relation: "all"},
}}

// sampleBytes must never change: instances of two releases share a stream.
const sampleBytes = "\x01\x01\x01\x02\x03\x04\x05\x06\x07\x08\xac\x02\x02" +
	"\x01t\x02\x02" +
	"\x01t\x09\x00\x00\x00\x00\x00\x00\x00\x03" + "\x01\x01p\x01k\x00" + "\x02\x01p\x00\x01z" + "\x03\x00\x02id\x00" +
	"\x01u\x00\x00\x00\x00\x00\x00\x00\x00\x00" +
	"\x03all\x00\x00"

func encode(m Message) []byte {
	var records []Record
	for _, v := range m.Invalidations {
		records = append(records, encodeRecord(v))
	}
	return Encode(m.Header, records)
}

func TestTheFormatIsFixed(t *testing.T) {
	assert.Equal(t, sampleBytes, string(encode(sample)))
	decoded, err := Decode([]byte(sampleBytes))
	require.NoError(t, err)
	assert.Equal(t, sample, decoded)
	assert.EqualValues(t, uint64(0xaf63dc4c8601ec8c), extension.KeySchemaOf("a", ""))
}

func TestDecodeNamesWhatIsWrong(t *testing.T) {
	for n := range len(sampleBytes) {
		_, err := Decode([]byte(sampleBytes[:n]))
		require.ErrorIs(t, err, errShort, "%d bytes", n)
	}
	for cause, data := range map[string]string{
		"version 2":             "\x02" + sampleBytes[1:],
		"unknown flags 0x80":    "\x01\x81" + sampleBytes[2:],
		"unknown kind 4":        strings.Replace(sampleBytes, "\x03\x00\x02id", "\x04\x00\x02id", 1),
		"1 bytes after its end": sampleBytes + "x",
		"more than 64 bits":     sampleBytes[:10] + strings.Repeat("\xff", 11),
		"the limit is 65536":    strings.Repeat("x", MaxSize+1),
	} {
		_, err := Decode([]byte(data))
		assert.ErrorContains(t, err, cause)
	}
}

func TestSplitKeepsEveryKeyAndNamesEveryTableInEachPart(t *testing.T) {
	v := extension.Invalidation{Relation: "r", Tables: []extension.StaleTable{{Name: "a"}, {Name: "unchanged"}, {Name: "b"}}}
	for i := range 500 {
		stale := &v.Tables[i%2*2]
		stale.Keys = append(stale.Keys, extension.StaleKeys{Kind: extension.StaleRow, Partition: fmt.Append(nil, i)})
	}
	records := Split(v, 200)
	require.Greater(t, len(records), 10)
	assert.False(t, slices.ContainsFunc(records, func(r Record) bool { return len(r) > 200 }))
	m, err := Decode(Encode(Header{}, records))
	require.NoError(t, err)
	joined := []extension.StaleTable{{Name: "a"}, {Name: "unchanged"}, {Name: "b"}}
	for _, part := range m.Invalidations {
		require.Len(t, part.Tables, 3)
		for i, stale := range part.Tables {
			joined[i].Keys = append(joined[i].Keys, stale.Keys...)
		}
	}
	assert.Equal(t, v.Tables, joined)

	v.Tables[0].Keys[7].Key = bytes.Repeat([]byte("k"), 200)
	assert.Equal(t, []Record{encodeRecord(extension.Invalidation{Relation: "r"})}, Split(v, 200), "a key that fits no message")
	v.Relation = strings.Repeat("r", 200)
	assert.Nil(t, Split(v, 200))
}

func FuzzDecode(f *testing.F) {
	f.Add([]byte(sampleBytes))
	f.Add(Encode(Header{Flags: ForgetAll}, nil))
	f.Add([]byte(sampleBytes[:12] + "\xff\xff\xff\xff\xff\xff\xff\xff\x7f"))
	f.Fuzz(func(t *testing.T, data []byte) {
		m, err := Decode(data)
		if err != nil {
			require.Zero(t, m)
			return
		}
		encoded := encode(m)
		require.LessOrEqual(t, len(encoded), len(data))
		again, err := Decode(encoded)
		require.NoError(t, err)
		require.Equal(t, m, again)
	})
}
