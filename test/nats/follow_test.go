package nats_test

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go/jetstream"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/test/nats/natstest"
)

func TestAWriteMakesEveryOtherMapForgetItsKeyAlone(t *testing.T) {
	t.Parallel()
	s := natstest.NewServer(t)
	db := new(database)
	a, b := newNode(t, s, longLag), newNode(t, s, longLag)
	writer, sibling, remote := a.users(db, 1, 2, 3, 4), a.users(db, 1, 2, 3, 4), b.users(db, 1, 2, 3, 4)

	db.set(1, "new")
	require.NoError(t, writer.Put(t.Context(), 1, "new"))
	require.NoError(t, writer.Delete(t.Context(), 2))
	require.NoError(t, writer.Invalidate(t.Context(), 3))
	a.sync()
	b.sync()
	assert.Zero(t, writer.stats().Transactions, "the writer does not hear itself")
	for _, other := range []users{sibling, remote} {
		assert.Equal(t, []bool{false, false, false, true}, []bool{other.holds(1), other.holds(2), other.holds(3), other.holds(4)})
		assert.Equal(t, "new", other.get(1))
		assert.EqualValues(t, 3, other.stats().Transactions)
	}

	require.NoError(t, writer.InvalidateAll(t.Context()))
	b.sync()
	assert.False(t, remote.holds(4))
	assert.Zero(t, remote.stats().Gaps)
}

func TestADisconnectedMapReadsThroughAndThenKeepsItsRows(t *testing.T) {
	t.Parallel()
	s := natstest.NewServer(t)
	db := new(database)
	a, b := newNode(t, s, longLag), newNode(t, s, shortLag)
	writer, reader := a.users(db), b.users(db, 1, 2)

	b.cut()
	db.set(1, "new")
	require.NoError(t, writer.Put(t.Context(), 1, "new"))
	eventually(t, "it is suspended", func() bool { return reader.stats().Suspended })
	assert.Equal(t, "new", reader.get(1))
	assert.False(t, reader.holds(2))
	assert.Positive(t, reader.stats().Suspensions)
	assert.GreaterOrEqual(t, reader.stats().Lag, shortLag/2)
	eventually(t, "that is logged", func() bool { return strings.Contains(b.log.String(), "suspended") })

	b.proxy.Heal()
	eventually(t, "its other row is back", func() bool { return reader.holds(2) })
	assert.Equal(t, "new", reader.get(1))
	assert.Zero(t, reader.stats().Gaps)
}

func TestALostMessageEmptiesTheTables(t *testing.T) {
	t.Parallel()
	remake := func(t *testing.T, js jetstream.JetStream, first uint64, messages int) {
		require.NoError(t, js.DeleteStream(t.Context(), streamName))
		_, err := js.CreateStream(t.Context(), jetstream.StreamConfig{Name: streamName, Subjects: []string{subject}, FirstSeq: first})
		require.NoError(t, err)
		for range messages {
			_, err := js.Publish(t.Context(), subject, marker)
			require.NoError(t, err)
		}
	}
	for name, lose := range map[string]func(t *testing.T, s *natstest.Server, js jetstream.JetStream, last uint64){
		"purged": func(t *testing.T, _ *natstest.Server, js jetstream.JetStream, _ uint64) {
			require.NoError(t, streamOf(t, js).Purge(t.Context()))
		},
		"deleted": func(t *testing.T, _ *natstest.Server, js jetstream.JetStream, last uint64) {
			require.NoError(t, streamOf(t, js).DeleteMsg(t.Context(), last))
		},
		"stream deleted": func(t *testing.T, _ *natstest.Server, js jetstream.JetStream, _ uint64) {
			require.NoError(t, js.DeleteStream(t.Context(), streamName))
		},
		"made anew with the same sequences": func(t *testing.T, _ *natstest.Server, js jetstream.JetStream, last uint64) {
			remake(t, js, 1, int(last))
		},
		"made anew from the next sequence": func(t *testing.T, _ *natstest.Server, js jetstream.JetStream, last uint64) {
			remake(t, js, last, 1)
		},
		"only server restarted": func(t *testing.T, s *natstest.Server, _ jetstream.JetStream, _ uint64) {
			require.NoError(t, s.Kill())
			require.NoError(t, s.Start())
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := natstest.NewServer(t)
			db := new(database)
			n, js := newNode(t, s, longLag), admin(t, s)
			reader := n.users(db, 1)
			n.cut()
			missed, err := js.Publish(t.Context(), subject, marker)
			require.NoError(t, err)
			lose(t, s, js, missed.Sequence)

			n.proxy.Heal()
			n.sync()
			assert.False(t, reader.holds(1))
			assert.EqualValues(t, 1, reader.stats().Gaps)
			assert.Contains(t, n.log.String(), "a gap")
			reader.get(1)
			assert.True(t, reader.holds(1), "it caches again")
		})
	}
}

func TestAStreamThatIsDeletedUnderAConnectedPlaneIsAGap(t *testing.T) {
	t.Parallel()
	s := natstest.NewServer(t)
	n := newNode(t, s, longLag)
	reader := n.users(new(database), 1)
	require.NoError(t, admin(t, s).DeleteStream(t.Context(), streamName))
	n.sync()
	assert.False(t, reader.holds(1))
	assert.Contains(t, n.log.String(), "made anew")
}

// marker is a message of an origin that no plane has, since theirs are odd.
var marker = []byte{1, 0, 2, 0, 0, 0, 0, 0, 0, 0, 1, 0}

func TestAMessageThatCannotBeReadEmptiesTheTablesAndIsLogged(t *testing.T) {
	t.Parallel()
	s := natstest.NewServer(t)
	n, js := newNode(t, s, longLag), admin(t, s)
	reader := n.users(new(database), 1)
	publish := func(data []byte) {
		reader.get(1)
		_, err := js.Publish(t.Context(), subject, data)
		require.NoError(t, err)
		n.sync()
	}
	publish(marker)
	assert.True(t, reader.holds(1))
	for cause, data := range map[string][]byte{"version 2": {2, 0}, "cut short": nil, "keys are lost": append([]byte{1, 2}, marker[2:]...)} {
		publish(data)
		assert.False(t, reader.holds(1))
		assert.Contains(t, n.log.String(), cause)
	}
	assert.EqualValues(t, 3, reader.stats().Gaps)
}

// Traffic would be quadratic if each plane published markers.
func TestOnePlanesMarkersKeepAnIdleFleetTrusted(t *testing.T) {
	t.Parallel()
	s := natstest.NewServer(t)
	markers, err := natstest.Connect(t, s.URL()).SubscribeSync(subject)
	require.NoError(t, err)
	var nodes []*node
	var maps []users
	for i := range 5 {
		nodes = append(nodes, newNode(t, s, shortLag))
		maps = append(maps, nodes[i].users(new(database)))
	}
	awaitOnePacer := func() {
		origin, run := "", 0
		eventually(t, "one plane paces all for longer than MaxLag", func() bool {
			m, err := markers.NextMsg(time.Minute)
			require.NoError(t, err)
			run++
			if string(m.Data[2:10]) != origin || slices.ContainsFunc(maps, func(u users) bool { return u.stats().Suspended }) {
				origin = string(m.Data[2:10])
				run = 0
			}
			return run > 15
		})
	}
	awaitOnePacer()

	maps = nil
	for range 2 {
		maps = append(maps, newNode(t, s, shortLag).users(new(database)))
	}
	for _, n := range nodes { // the pacer among them
		require.NoError(t, n.Close())
	}
	awaitOnePacer()
}
