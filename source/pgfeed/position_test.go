package pgfeed

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/rowcache"
)

func TestAReadShowsThatTheFeedIsNotBehindIt(t *testing.T) {
	f := unfed(t, plainTable+publishAll)
	p := f.proxy()
	f.follow(Options{URL: p.url})
	f.warm("t", 1)
	confirms := func(partition int) bool {
		var synced bool
		require.NotEmpty(t, f.feed.log.Position())
		_, err := format(f.feed.read(f.ctx(), "t", number(partition), rowcache.Range{}, &synced))
		require.NoError(t, err)
		return synced
	}
	// Other databases of the server commit too.
	f.await("a quiet moment", func() bool {
		f.sync()
		return confirms(2)
	})
	require.False(t, confirms(404), "no row, so nothing to say it")

	release := f.stall(&p.stream)
	defer release()
	f.exec("UPDATE t SET v = 'new'")
	require.False(t, confirms(2))
}
