package harness_test

import (
	"context"
	"errors"
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/test/harness"
)

// unexpected repeats a step for longer than the harness's patience. The step gets the number of its run.
func unexpected(t *testing.T, step func(ctx context.Context, run int) error) (found map[string]int64) {
	synctest.Test(t, func(t *testing.T) {
		tally := harness.NewTally()
		runs := 0
		stop := tally.Repeat(t.Context(), harness.Every(time.Second), func(ctx context.Context) error {
			runs++
			return step(ctx, runs)
		})
		time.Sleep(3 * harness.Patience)
		stop()
		found = tally.Report(rowcache.Stats{}).Unexpected
	})
	return found
}

func TestAHangFailsARunAmongAnyNumberOfErrors(t *testing.T) {
	require.Equal(t, map[string]int64{"a step hung: context deadline exceeded": 1}, unexpected(t, func(ctx context.Context, run int) error {
		switch {
		case run < 100:
			return fmt.Errorf("connection %d was killed", run)
		case run == 100:
			<-ctx.Done()
		}
		return ctx.Err()
	}))
}

func TestAStepThatNeverSucceedsFailsARun(t *testing.T) {
	require.Equal(t, map[string]int64{"a step never succeeded: bad SQL": 1}, unexpected(t, func(context.Context, int) error {
		return errors.New("bad SQL")
	}))
}
