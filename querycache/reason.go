package querycache

// A reason says why a read went to the database with no attempt to store its result.
type reason struct{ text string }

var (
	inTransaction    = &reason{"it ran inside a transaction"}
	inBatch          = &reason{"it ran in a batch, or not through pgx.Conn"}
	simpleProtocol   = &reason{"it ran by the simple protocol; use another default_query_exec_mode, and Query in place of Exec"}
	bypassed         = &reason{"its context bypasses the cache"}
	feedBehind       = &reason{"the feed was down or behind"}
	otherServer      = &reason{"its connection is to another server or database than the feed's"}
	otherEncoding    = &reason{"its connection's client_encoding is not UTF8"}
	otherStrings     = &reason{"its connection has standard_conforming_strings off"}
	newerServer      = &reason{"this release knows PostgreSQL 15 to 18"}
	temporaryObjects = &reason{"its connection has temporary objects, which can hide others"}
	awaitsAnalysis   = &reason{"it is waiting to be analysed"}
	unmaskable       = &reason{"one of its constants cannot be kept out of the server's log; pass it as an argument, or write it as 'text'::type"}
	seldomReused     = &reason{"its results were seldom reused; it will be tried again"}
	tooLong          = &reason{"its text or its arguments take more than 60 KiB"}
	timeArgument     = &reason{"an argument may be a time such as 'now' or 'today'; pass a time.Time"}
	notStorable      = &reason{"its result is too large, or came with an error or a notice"}
)
