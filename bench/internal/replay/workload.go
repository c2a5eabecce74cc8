package replay

import (
	"errors"

	"github.com/shoal/shoal/bench/internal/trace"
)

// A workload is a trace in which every request has a size.
type workload struct {
	*trace.Trace
	valueSize            int64 // if the trace has no sizes
	keyBytes, valueBytes int64 // over the distinct keys
	largest              int64
}

func newWorkload(t *trace.Trace, valueSize int64) *workload {
	w := &workload{Trace: t, valueSize: valueSize}
	for _, k := range t.Keys {
		w.keyBytes += int64(len(k.Text))
		w.valueBytes += w.size(k.Size)
	}
	for _, r := range t.Requests {
		w.largest = max(w.largest, w.size(r.Size))
	}
	return w
}

func (w *workload) size(given uint32) int64 {
	if w.Sized {
		return int64(given)
	}
	return w.valueSize
}

// bytes returns what all distinct keys take, with no overhead.
func (w *workload) bytes(m Mode) int64 {
	if m == Bytes {
		return max(w.valueBytes, 1)
	}
	return w.keyBytes + w.valueBytes
}

func (w *workload) meanBytes(m Mode) float64 { return float64(w.bytes(m)) / float64(len(w.Keys)) }

// A fit is how one cache is given one capacity.
type fit struct {
	room
	weigh func(key string, size int64) int64
	// values says that the cache counts the bytes it is handed, so it needs real ones.
	values bool
}

func weighOne(string, int64) int64 { return 1 }

// fit sizes a cache. Only peers at equal memory need their cost.
func (w *workload) fit(m Mode, s sizing, capacity int64, c cost) fit {
	f := fit{room: room{Limit: capacity, Entries: capacity, Keys: len(w.Keys)}, weigh: weighOne}
	switch {
	case m == Entries:
	case m == Bytes:
		f.Weighted = true
		f.Entries = int64(float64(capacity) / w.meanBytes(m))
		// To the peers, a weight of zero means pinned or not given.
		f.weigh = func(_ string, size int64) int64 { return max(size, 1) }
	case s == byBudget:
		f.values = true
	case s == byBuffer:
		f.values = true
		f.Limit = int64(float64(capacity) * c.BufferShare)
	default:
		f.Entries = int64(float64(capacity) / (w.meanBytes(m) + float64(c.Overhead)))
		if w.Sized {
			f.Weighted = true
			f.weigh = func(key string, size int64) int64 { return int64(len(key)) + size + c.Overhead }
		} else {
			f.Limit = max(f.Entries, 1)
		}
	}
	return f
}

// play asks an empty cache for each key in turn, and adds those that it misses.
func (w *workload) play(open opener, f fit) (Result, error) {
	c, err := open(f.room)
	if err != nil {
		return Result{}, err
	}
	defer c.close()
	var zeros []byte
	if f.values {
		zeros = make([]byte, min(w.largest, f.Limit))
	}

	var result Result
	for _, r := range w.Requests {
		key, size := w.Keys[r.Key].Text, w.size(r.Size)
		hit, err := c.get(key)
		if err != nil {
			return Result{}, err
		}
		if hit {
			result.Hits++
			continue
		}
		result.Misses++
		switch weight := f.weigh(key, size); {
		case weight > f.Limit, f.values && size > f.Limit:
			err = errTooLarge
		case f.values:
			err = c.set(key, zeros[:size], weight)
		default:
			err = c.set(key, nil, weight)
		}
		if errors.Is(err, errTooLarge) {
			result.Refused++
		} else if err != nil {
			return Result{}, err
		}
	}
	result.HitRatio = float64(result.Hits) / float64(len(w.Requests))
	return result, nil
}
