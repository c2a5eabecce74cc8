package index

import (
	"bytes"
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/arena"
	"github.com/shoal/shoal/internal/sealed"
	"github.com/shoal/shoal/mvcc/internal/record"
)

// Hit must agree with Read wherever it answers, and answer for nearly all that it is meant for.
func TestHitAgreesWithRead(t *testing.T) {
	spreading := NewSeed(rand.New(rand.NewPCG(3, 4)).Uint64)
	for name, seed := range map[string]Seed{"random": spreading, "constant": spreading.Colliding()} {
		t.Run(name, func(t *testing.T) {
			a, err := arena.New(sealed.Token{}, 8<<20)
			require.NoError(t, err)
			defer a.Close()
			var x Index
			x.Init(a, seed)
			require.Zero(t, a.RaiseFloor(1<<20, nil))
			random := rand.New(rand.NewPCG(1, 2))
			rounds, meant, answered := 4000, 0, 0
			for round := range rounds {
				row := randomRow(random)
				if q := row.query(&x); x.Find(q.Hash, &q.Name) == 0 && round%4 > 0 && (seed == spreading || round < 40) {
					value := make([]byte, []int{round % 70, round % 600}[round%2])
					for i := range value {
						value[i] = byte(random.Uint32())
					}
					flags := []record.Flags{record.Absent, record.Present | record.Expiring, record.Present | record.Saved, record.Present}[min(round%9, 3)]
					rec := a.TryAlloc(arena.Row, q.Size(len(value), flags))
					x.recs.Write(rec, &q.Name, value, flags)
					x.recs.SetField(rec, record.Expiring, random.Uint64())
					require.Zero(t, a.Reserve())
					x.Insert(q.Hash, rec)
				}
				q := row.query(&x)
				want, view := x.Read(&q, nil)
				room := bytes.Repeat([]byte{0xEE}, 600)
				size := []int{len(want), max(len(want)-1, 0), len(room)}[round%3]
				view.Unmark(q.Rec)
				_, probe := x.Route(row.table, row.partition, row.key, 1)
				require.Equal(t, q.Hash, probe.Hash)
				n, expires := x.Hit(row.table, probe.Hash, row.partition, row.key, room[:0:size])
				if q.Flags&record.Present != 0 && len(want) <= size {
					meant++
					require.NotEqual(t, Missing, n)
				} else if n != Missing || q.Rec != 0 {
					require.Equal(t, -1, n)
				}
				if n >= 0 {
					answered++
					require.Equal(t, string(want), string(room[:n]))
					require.Equal(t, q.Expires, expires)
					require.True(t, view.Marked(q.Rec))
				}
				require.Equal(t, bytes.Repeat([]byte{0xEE}, len(room)-max(n, 0)), room[max(n, 0):])
			}
			if seed == spreading {
				require.Greater(t, meant, 500)
				require.InEpsilon(t, meant, answered, 0.03)
			}
		})
	}
}

type rowName struct {
	table          record.Table
	partition, key []byte
}

// randomRow returns names that differ in few bytes, or only in their lengths.
func randomRow(random *rand.Rand) rowName {
	part := func() []byte {
		b := make([]byte, 1+random.IntN(record.MaxInline))
		b[random.IntN(len(b))] = byte(random.IntN(2))
		return b
	}
	row := rowName{table: record.Table(random.IntN(2) * 0x8001), partition: part()}
	if random.IntN(3) > 0 {
		row.key = part()
	}
	return row
}

func (r rowName) query(x *Index) Query {
	q := Query{Name: record.Name{Table: r.table, Form: record.Static, Key: r.partition}}
	if len(r.key) > 0 {
		q.Form, q.Prefix, q.Key = record.Form(len(r.partition)), r.partition, r.key
	}
	q.Hash = x.Hash(&q.Name)
	return q
}
