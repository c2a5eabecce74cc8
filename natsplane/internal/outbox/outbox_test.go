package outbox

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/internal/extension"
	"github.com/shoal/shoal/natsplane/internal/wire"
)

const messageSize, bound = 256, 4 << 10

var errDown = errors.New("the server is down")

func row(relation string, key int) extension.Invalidation {
	keys := []extension.StaleKeys{{Kind: extension.StaleRow, Partition: fmt.Append(nil, key)}}
	return extension.Invalidation{Relation: relation, Sender: 1, Tables: []extension.StaleTable{{Name: relation, Keys: keys}}}
}

func next(t *testing.T, o *Outbox) wire.Message {
	t.Helper()
	flags, records, ok := o.Take()
	require.True(t, ok)
	data := wire.Encode(wire.Header{Flags: flags, Number: 1 << 63}, records)
	require.LessOrEqual(t, len(data), messageSize)
	m, err := wire.Decode(data)
	require.NoError(t, err)
	return m
}

func flushNow(o *Outbox) error {
	ctx, cancel := context.WithCancel(context.Background())
	cancel()
	return o.Flush(ctx)
}

func drain(t *testing.T, o *Outbox) (all []extension.Invalidation, messages int) {
	t.Helper()
	for ; flushNow(o) != nil; messages++ {
		all = append(all, next(t, o).Invalidations...)
		o.Done(nil)
	}
	_, _, more := o.Take()
	require.False(t, more, "Flush has returned too soon")
	return all, messages
}

func TestChangesShareMessagesInOrder(t *testing.T) {
	o := New(messageSize, bound)
	var want []extension.Invalidation
	for i := range 30 {
		want = append(want, row("t", i))
		o.Add(want[i])
	}
	got, messages := drain(t, o)
	assert.Equal(t, want, got)
	assert.Equal(t, 3, messages)
}

func TestAFailedMessageIsTriedAgainAndAMarkerIsNot(t *testing.T) {
	o := New(messageSize, bound)
	o.Mark(wire.Pace)
	assert.Equal(t, wire.Pace, next(t, o).Flags)
	o.Done(errDown)
	_, _, again := o.Take()
	assert.False(t, again)

	o.Add(row("t", 1))
	first := next(t, o)
	o.Done(errDown)
	require.ErrorIs(t, flushNow(o), context.Canceled)
	require.ErrorContains(t, flushNow(o), errDown.Error())
	assert.Equal(t, first, next(t, o))
	o.Done(nil)
	require.NoError(t, flushNow(o))
	assert.Zero(t, o.FailingFor())
}

func TestPastItsBoundTheQueueForgetsWholeRelations(t *testing.T) {
	o := New(messageSize, bound)
	o.Add(row("rare", 0))
	for i := range 1000 {
		o.Add(row("busy", i))
		require.LessOrEqual(t, o.bytes, bound)
	}
	all, _ := drain(t, o)
	assert.Equal(t, []extension.Invalidation{{Relation: "rare", Sender: 1}, {Relation: "busy", Sender: 1}}, all[:2])
}

func TestWhatCannotBeNamedForgetsEveryTable(t *testing.T) {
	o := New(messageSize, bound)
	o.Add(row(strings.Repeat("t", messageSize), 0))
	assert.Equal(t, wire.ForgetAll, next(t, o).Flags)

	o = New(messageSize, bound)
	for i := range 1000 {
		o.Add(row(fmt.Sprint(i), 0))
		require.LessOrEqual(t, o.bytes, bound)
	}
	assert.Equal(t, wire.ForgetAll, next(t, o).Flags)
}

func TestCloseSaysWhatIsLeftAndEndsTheWaits(t *testing.T) {
	o := New(messageSize, bound)
	o.Add(row("a", 1))
	next(t, o)
	o.Done(errDown)
	o.Add(row("b", 1))
	waited := make(chan error)
	go func() { waited <- o.Flush(context.Background()) }()
	require.EqualError(t, o.Close(), `2 changes to tables ["a" "b"] were given up; the last attempt failed with: the server is down`)
	require.ErrorIs(t, <-waited, errClosed)
}

func TestALoweredSizeDividesWhatHasFailedAndWhatWaits(t *testing.T) {
	o := New(4*messageSize, bound)
	many := row("t", 0)
	for key := 1; key < 100; key++ {
		many.Tables[0].Keys = append(many.Tables[0].Keys, row("t", key).Tables[0].Keys...)
	}
	o.Add(many)
	o.Add(many)
	_, _, ok := o.Take()
	require.True(t, ok)
	o.Done(errDown)
	o.Resize(messageSize)

	all, _ := drain(t, o)
	var keys []extension.StaleKeys
	for _, v := range all {
		keys = append(keys, v.Tables[0].Keys...)
	}
	assert.Equal(t, slices.Repeat(many.Tables[0].Keys, 2), keys)
	assert.Zero(t, o.bytes)
}

func TestASizeThatFitsNoRecordStillForgetsAll(t *testing.T) {
	o := New(messageSize, bound)
	o.Add(row("t", 1))
	o.Resize(1)
	assert.Equal(t, wire.ForgetAll, next(t, o).Flags)
	o.Done(nil)
	assert.NoError(t, flushNow(o))
}
