package typed

// Tracked counts the keys that the bulk loader has a record of.
func (m *Map[K, V]) Tracked() int {
	m.bulk.mu.Lock()
	defer m.bulk.mu.Unlock()
	return len(m.bulk.reading) + len(m.bulk.awaited)
}
