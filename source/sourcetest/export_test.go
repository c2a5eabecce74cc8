package sourcetest

// ClauseNames returns the names of all clauses, in order.
func ClauseNames() (names []string) {
	for _, c := range allClauses() {
		names = append(names, c.name)
	}
	return names
}
