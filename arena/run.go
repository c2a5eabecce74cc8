package arena

// Split cuts a block in two after size bytes, and returns the second part, which must
// not be empty. Many blocks thus take one search for a hole.
func (a *Arena) Split(ref Ref, size int) Ref {
	h := a.header(ref)
	words := wordsFor(size)
	rest := ref + words
	a.count(h.purpose(), h.words(), -1)
	a.count(h.purpose(), words, 1)
	a.count(h.purpose(), h.words()-words, 1)
	*a.header(rest) = newHeader(h.purpose(), h.words()-words)
	h.set(h.purpose(), words)
	if first := &a.blockStarts[chunkOf(rest)]; *first == 0 {
		*first = rest
	}
	return rest
}

// FreeRows gives blocks of the purpose [Row] back. Those that follow each other in memory share the work.
func (a *Arena) FreeRows(refs []Ref) {
	for i := 0; i < len(refs); {
		start, end := refs[i], refs[i]
		for ; i < len(refs) && refs[i] == end; i++ {
			h := *a.header(end)
			a.count(Row, h.words(), -1)
			if first := &a.blockStarts[chunkOf(end)]; *first == end {
				*first = 0
			}
			end += h.words()
		}
		a.release(start, end-start, a.header(start).afterHole())
	}
}

// SizeOf returns the bytes of a block in use.
func (a *Arena) SizeOf(ref Ref) int { return bytesIn(a.header(ref).words()) }

// BlockSize returns the bytes that a block of size bytes takes.
func BlockSize(size int) int { return bytesIn(wordsFor(size)) }
