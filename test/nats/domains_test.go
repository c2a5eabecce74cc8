package nats_test

import (
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/natsplane"
	"github.com/shoal/shoal/test/nats/natstest"
)

// awaitLink waits until a leaf has, or has lost, the subscriptions of its hub.
func awaitLink(t *testing.T, hub, leaf *natstest.Server, up bool) {
	t.Helper()
	onHub, onLeaf := natstest.Connect(t, hub.URL()), natstest.Connect(t, leaf.URL())
	_, err := onHub.Subscribe("ping", func(m *nats.Msg) { _ = m.Respond(nil) })
	require.NoError(t, err)
	require.NoError(t, onHub.Flush())
	eventually(t, "the link has changed", func() bool {
		_, err := onLeaf.Request("ping", nil, time.Second)
		return (err == nil) == up
	})
}

func TestAPlaneInAnotherDomainIsRefusedUntilItNamesTheStreams(t *testing.T) {
	t.Parallel()
	hub, leaf, link := natstest.NewHubAndLeaf(t)
	a := newNode(t, hub, longLag)
	db := new(database)
	link.Heal()
	awaitLink(t, hub, leaf, true)
	_, err := natsplane.Open(t.Context(), natstest.Connect(t, leaf.URL()), natsplane.Options{})
	require.ErrorContains(t, err, `give the Domain "hub"`)

	b := newNodeWith(t, leaf, natsplane.Options{Domain: "hub", MaxLag: shortLag})
	writer, reader := a.users(db), b.users(db, 1)
	link.Cut()
	awaitLink(t, hub, leaf, false)
	db.set(1, "new")
	require.NoError(t, writer.Invalidate(t.Context(), 1))
	eventually(t, "the leaf reads through", func() bool { return reader.stats().Suspended })
	link.Heal()
	b.sync()
	assert.Equal(t, "new", reader.get(1))
}

func TestTwoStreamsOnOneSubjectAreNotTrustedUntilOneIsDeleted(t *testing.T) {
	t.Parallel()
	hub, leaf, link := natstest.NewHubAndLeaf(t)
	a := newNode(t, hub, shortLag)
	b := newNode(t, leaf, shortLag)
	db := new(database)
	onHub, onLeaf := a.users(db, 1), b.users(db, 1)
	link.Heal()
	eventually(t, "both say why they are suspended", func() bool {
		return onHub.stats().Suspended && strings.Contains(a.log.String(), "two streams") &&
			onLeaf.stats().Suspended && strings.Contains(b.log.String(), "two streams")
	})

	link.Cut()
	awaitLink(t, hub, leaf, false)
	require.ErrorContains(t, a.Sync(t.Context()), "two streams", "a link that is down is no cure")
	assert.True(t, onHub.stats().Suspended)

	db.set(1, "new")
	require.NoError(t, b.Close())
	require.NoError(t, admin(t, leaf).DeleteStream(t.Context(), streamName))
	link.Heal()
	a.sync()
	assert.Equal(t, "new", onHub.get(1))
	eventually(t, "it caches again", func() bool { return onHub.get(1) == "new" && onHub.holds(1) })
}
