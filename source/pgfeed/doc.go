// Package pgfeed keeps a [rowcache.Cache] up to date with a PostgreSQL database
// that others write to, by logical replication. Each instance of a service opens
// its own [Feed]; the instances need not know of each other.
//
// Each transaction reaches the cache whole, and updates its rows in place, so a
// cached range stays cached. An instance sees its own writes at once. It sees other
// writes soon after their commit, and for certain after [Feed.Sync]. If the
// stream is lost, or lags past a bound, the feed is suspended: reads go through
// to the database until it has caught up. A table that is migrated, or cannot be
// followed, is suspended alone.
//
// # Caveats
//
// Each feed takes a replication slot and a WAL sender, which decodes all the
// server's WAL. That suits tens of instances, not thousands. For a larger fleet,
// see package natsplane.
//
// Each write takes one more round trip, and a miss may too. A lost stream empties the
// tables, and a migration its own. docs/postgres.md has the setup and the rest.
package pgfeed
