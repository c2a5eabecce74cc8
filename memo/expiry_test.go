package memo_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/rowcache"
)

func putOf(table, key, value string) rowcache.Mutation {
	return rowcache.Mutation{Op: rowcache.OpPut, Table: table, Partition: p, Key: []byte(key), Value: []byte(value)}
}

func TestAValueExpiresWithItsRow(t *testing.T) {
	inBubble(t, func(f *fixture) {
		f.table = f.open("plain", rowcache.TableOptions{})
		require.NoError(f, f.table.PutFor(f.Context(), p, []byte("a"), []byte("1"), time.Minute))
		f.put("b", "2")
		row, scan := f.define("row", f.read), f.define("scan", f.scanner(rowcache.Range{}))
		top := row.over("top", "a", "b")
		for _, wait := range []time.Duration{0, 55 * time.Second} {
			time.Sleep(wait)
			top.expect("", "12", 1)
			scan.expect("", "12", 1)
		}
		time.Sleep(10 * time.Second)
		for range 2 {
			top.expect("", "2", 2)
			scan.expect("", "2", 2)
			row.expect("b", "2", 3)
			time.Sleep(time.Hour)
		}
	})
}

func TestATablesTTLBoundsTheStalenessOfAValue(t *testing.T) {
	inBubble(t, func(f *fixture) {
		f.table = f.open("stale", rowcache.TableOptions{Source: f.source, TTL: time.Minute})
		row := f.define("row", f.read)
		top := row.over("top", "a")
		top.expect("", "", 1)
		time.Sleep(61 * time.Second)
		top.expect("", "", 1)
		row.expect("a", "", 2)

		f.source.Commit(putOf("stale", "a", "outside"))
		top.expect("", "", 1)
		time.Sleep(61 * time.Second)
		top.expect("", "outside", 2)

		row.expect("b", "", 4)
		time.Sleep(61 * time.Second)
		assert.EqualValues(f, 1, row.counts().Records, "only what top needs is left")
	})
}
