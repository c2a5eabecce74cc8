package memo

// Counts describes a Memo or one of its queries. Hits are not counted, so that they
// write nothing. The bytes of records are estimates.
type Counts struct {
	// Values counts those that are held, and Bytes is their memory, with that of
	// their keys and records: what [Options.Memory] bounds. If that is [Unlimited], a value's
	// own size counts only with a [QueryOptions.Size].
	Values, Bytes int64
	// Records counts all that are held, with or without a value. A record without a value, or
	// with one that is out of date, is held only while another record depends on it.
	Records, RecordBytes int64
	// EvictedBytes is the part of RecordBytes for records without a value: what
	// [Options.EvictedMemory] bounds.
	EvictedBytes int64
	// Computations counts the calls of a query's function, and Evictions the values
	// that were dropped for a capacity or the budget.
	Computations, Evictions int64
}

// Stats describes a Memo at one moment.
type Stats struct {
	Counts
	Queries map[string]Counts
}

// Stats returns the counts of the Memo and of its queries.
func (m *Memo) Stats() Stats {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.expire()
	s := Stats{Queries: make(map[string]Counts, len(m.queries))}
	for name, q := range m.queries {
		c := q.counts
		s.Queries[name] = c
		s.Values += c.Values
		s.Bytes += c.Bytes
		s.Records += c.Records
		s.RecordBytes += c.RecordBytes
		s.EvictedBytes += c.EvictedBytes
		s.Computations += c.Computations
		s.Evictions += c.Evictions
	}
	return s
}
