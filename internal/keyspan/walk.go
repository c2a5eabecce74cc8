package keyspan

// A Walk is progress through a span. It holds keys and no reference to any row,
// so whatever changes between two steps, the next starts in the right place.
type Walk struct {
	Rest      Span // in the walk's own memory
	Reverse   bool
	Done      bool
	Traceless bool // what it passes does not count as used
}

// Reset starts a walk over a copy of s.
func (w *Walk) Reset(s Span, reverse bool) {
	lo, hi := s.Cuts()
	w.Rest.Start, w.Rest.End = lo.Append(w.Rest.Start[:0]), hi.Append(w.Rest.End[:0])
	w.Reverse = reverse
	w.Done = NoneBetween(lo, hi)
}

// ResetPoint starts a walk over one key.
func (w *Walk) ResetPoint(key []byte) {
	w.Rest.Start = append(w.Rest.Start[:0], key...)
	w.Rest.End = After(key).Append(w.Rest.End[:0])
	w.Reverse, w.Done = false, false
}

// Advance leaves behind all keys up to c.
func (w *Walk) Advance(c Cut) {
	switch {
	case c.Top && !w.Reverse, c.Bottom() && w.Reverse:
		w.Done = true
		return
	case w.Reverse:
		w.Rest.End = c.Append(w.Rest.End[:0])
	default:
		w.Rest.Start = c.Append(w.Rest.Start[:0])
	}
	w.Done = w.Rest.Empty()
}
