package link

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/mvcc"
)

func TestASuspensionUndoesAResumptionUnderWay(t *testing.T) {
	l := new(Set).newLink(new(status), 0)
	l.distrust(&l.state, true, "")
	l.distrust(&l.state, false, "")
	require.True(t, l.state.Load().suspended(), "transactions may still be missing")
	require.EqualValues(t, 1, l.suspensions.Load())

	for _, interrupted := range []bool{true, false} {
		r := resumption{seen: map[*state]*status{&l.state: l.state.Load()}}
		r.advance(func(status) status { return status{since: mvcc.Latest, resuming: true} })
		require.True(t, l.state.Load().readsWait())
		if interrupted {
			l.distrust(&l.state, false, "")
		}
		r.advance(func(status) status { return status{} })
		require.Equal(t, interrupted, r.err != nil)
		require.Equal(t, !interrupted, l.state.Load().trusted())
	}
}
