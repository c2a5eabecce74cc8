package read

import (
	"context"
	"time"
)

// A Mode is what a context says of the reads that are made under it.
type Mode struct {
	Bypass     bool
	NoteExpiry func(time.Time)
	NoteStale  func(error)
}

type modeKey struct{}

// ModeOf returns the zero Mode if ctx has none.
func ModeOf(ctx context.Context) Mode {
	m, _ := ctx.Value(modeKey{}).(Mode)
	return m
}

// WithMode returns a context with a changed copy of the mode of ctx.
func WithMode(ctx context.Context, change func(*Mode)) context.Context {
	m := ModeOf(ctx)
	change(&m)
	return context.WithValue(ctx, modeKey{}, m)
}
