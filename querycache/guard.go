package querycache

import "github.com/shoal/shoal/querycache/internal/intercept"

// A guard is the result of a short query with which each miss begins. It detects DDL that changes a statement's
// meaning, such as an object that hides another. The periodic check of the catalog is not enough, since it
// misses a change that was undone before it ran.
type guard struct {
	meaning string // see [analysis.Statement.MeaningSQL]
	// activity is compared with that after the statement, to find a change that came later than the guard.
	activity intercept.Activity
}

// guardSQL has the activity last, so that it counts the guard's own reads of the catalog.
func guardSQL(meaning string) string { return "SELECT " + meaning + ", " + intercept.ActivitySQL }

func (g *guard) read(values [][]byte) {
	*g = guard{meaning: string(values[0]), activity: intercept.ActivityOf(values[1:])}
}
