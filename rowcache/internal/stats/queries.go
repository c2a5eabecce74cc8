package stats

import "time"

// QueryStats describes a table of results that package querycache keeps.
type QueryStats struct {
	// Suspension says why every read goes to the database. It is empty while the feed is following.
	Suspension string
	// Lag is the age of the latest moment up to which the table is known to have every commit.
	Lag time.Duration
	// Transactions counts those that the feed has applied, and Suspensions the times that it stopped following.
	Transactions, Suspensions int64
	// Statements has those that were read more than once lately, the most read first.
	Statements []StatementStats
}

// StatementStats describes the SQL statements that differ only in their constants.
type StatementStats struct {
	// Text has a question mark for each constant, and no comment.
	Text string
	// Hits counts the reads that the cache answered, Misses those that it could have, and Passes the others.
	Hits, Misses, Passes int64
	// Saved is the hits times the mean time that the database took for the statement.
	Saved time.Duration
	// Invalidation says which changes drop a result: for each table, those under some columns' values, or any.
	Invalidation string
	// Reason says why the last read passed through, and what would change that. A hit clears it.
	Reason string
}
