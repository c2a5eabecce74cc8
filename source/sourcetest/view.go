package sourcetest

import (
	"context"
	"errors"
	"fmt"

	"github.com/shoal/shoal/rowcache"
)

// An openSnapshot has a context that lasts until it is closed.
type openSnapshot struct {
	rowcache.SourceSnapshot
	end context.CancelFunc
}

func (s *suite) open(ctx context.Context) (openSnapshot, error) {
	own, end := context.WithCancel(ctx)
	var snap rowcache.SourceSnapshot
	err := call(ctx, func() (err error) {
		if snap, err = s.snapshotter.Snapshot(own); err == nil && snap == nil {
			return fmt.Errorf("%w: it returned neither a snapshot nor an error", errMisbehaved)
		}
		return err
	})
	if err != nil {
		end()
		return openSnapshot{}, fmt.Errorf("the call of Snapshot: %w", err)
	}
	return openSnapshot{snap, end}, nil
}

// closeAfter closes the snapshot, and returns the worse of outcome and Close's error.
func (o openSnapshot) closeAfter(ctx context.Context, outcome error) error {
	defer o.end()
	if err := call(context.WithoutCancel(ctx), o.Close); err != nil && !isFault(outcome) {
		return fmt.Errorf("the call of Close: %w", err)
	}
	return outcome
}

func (s *suite) view(ctx context.Context, f func(rowcache.Source) error) error {
	snap, err := s.open(ctx)
	if err != nil {
		return err
	}
	return snap.closeAfter(ctx, f(snap))
}

const errGaveUp = skip("the snapshot returned ErrSnapshotTooOld after a write, as it may")

// expectPast reads a snapshot that is older than a write.
func (s *suite) expectPast(ctx context.Context, snap rowcache.Source, past model) error {
	err := expectPlaces(ctx, snap, past, s.places)
	if errors.Is(err, rowcache.ErrSnapshotTooOld) {
		return errGaveUp
	}
	if err != nil {
		return fmt.Errorf("in a snapshot from before a write: %w", err)
	}
	return nil
}
