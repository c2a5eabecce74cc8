package main

import (
	"context"
	"time"
)

// measureIdle prints what it costs to prove that nothing was missed.
func (f *fleet) measureIdle(ctx context.Context, p *printer) error {
	if err := rest(ctx, min(f.duration, f.maxLag)); err != nil { // the traffic of the start must be over
		return err
	}
	u, err := f.usageOf(func() error { return rest(ctx, f.duration) })
	if err != nil {
		return err
	}
	perReader := u.elapsed.Seconds() * float64(len(f.readers))
	perInstance := perReader + u.elapsed.Seconds() // the writer is idle too
	p.row("idle, per cache and second\tmessages in\tout\tpayload bytes in\tout\tservers' CPU, µs\tcache's CPU, µs")
	p.row("\t%.2f\t%.2f\t%.0f\t%.0f\t%.0f\t%.0f",
		float64(u.messagesIn)/perReader, float64(u.messagesOut)/perReader, float64(u.bytesIn)/perReader, float64(u.bytesOut)/perReader,
		microseconds(u.serverCPU)/perInstance, microseconds(u.cacheCPU)/perInstance)
	return nil
}

func rest(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
	case <-ctx.Done():
	}
	return ctx.Err()
}
