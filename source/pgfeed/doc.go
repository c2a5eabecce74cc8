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
// tables, and a migration its own. docs/postgres.md has the setup and the main cases,
// and the rarer ones follow here. A "table partition" is PostgreSQL's kind of partition, and not the cache's.
//
// # Loads
//
// A load can return rows that are newer than the stream. So the cache syncs before it stores them, and also after
// each write. On a quiet server, a load that returns rows skips that round trip.
//
// A miss waits at most 25 ms for that sync, and not at all while the stream is known to lag. It then returns the
// database's answer, and the cache stores the rows once the stream has caught up. Meanwhile identical reads share that
// answer, hits stay hits, and no key goes back in time. The transactions that arrive during a load are applied to its
// rows. With TTLOf, the keys that they change after a miss has stopped waiting are loaded again.
//
// A miss waits until the sync ends if it is in a snapshot or in package memo, or while 64 MiB of rows wait to be
// stored. So does a write, and if that takes longer than the cache's SourceTimeout, the feed is suspended.
//
// # Access paths
//
// All the paths over a table share one publication and one slot, and need no DDL and no entry in [Options.Tables].
// To open a path over a table that the feed follows suspends nothing, and empties no other table. A path that is
// opened while its table is suspended starts out suspended.
//
// With the default replica identity, an update or a delete carries only the row's old primary key. A path by other
// columns finds its cached row by that key. If the row is not cached, its old partition is unknown, so the snapshots
// that are open can load no more of that path. They still read its cached rows, and package memo is not affected.
//
//   - A row moves if it changes its partition, key or primary key, or its table partition.
//   - NULL in a partition or key is like any other value. If a unique index lets several rows share that NULL, the
//     key is forgotten instead.
//   - A row is forgotten if the filter needs a generated column, or a TOASTed value that the update did not change.
//   - If such a TOASTed value is in the partition or key, the path is forgotten, unless the replica identity has it.
//   - A row is forgotten if the path's columns are unique by a deferrable constraint. If the replica identity lacks
//     those columns, an update or a delete forgets the path.
//
// # DDL
//
// The stream does not report DDL, so the feed checks for it before it applies a transaction or ends a sync.
//
//   - A table is forgotten after TRUNCATE of one of its table partitions, DDL on its schema, or a write while a table
//     partition is being detached.
//   - A partitioned table is also forgotten after DDL on any schema, since a table partition may have been attached and
//     detached again. If it has no unique index of its own, ANALYZE, a new index or other DDL on it has the same effect.
//     Any of those, or VACUUM, also makes the cache forget a table that others have inherited from.
//   - To drop an index that is not unique does nothing. If a unique index is replaced between two checks, a write in
//     that time makes the cache forget the table.
//   - A table is suspended briefly after a change of its columns, primary key, replica identity, table partitions or a
//     column's enum. So it is when it loses a unique index, gains a deferrable one, or is renamed or replaced.
//   - A table is suspended if ALTER PUBLICATION adds or drops it, an ancestor or their schemas. So it is if an ancestor
//     is attached, detached, or moved to or from a published schema.
//   - A table is suspended if the source's role loses a privilege on it, a column or the schema, also through another role.
//   - A change to the publication's options, owner or name suspends the feed, which makes a new slot.
//
// ALTER PUBLICATION blocks no writer, so one that drops a table or changes the options counts even before it commits.
// So a table is also forgotten at each check while an open transaction detaches or drops one of its table partitions,
// detaches the table itself, or moves a parent to another schema. A publication FOR ALL TABLES needs none of that.
//
// # Suspension
//
// The feed gives up its slot if the lag passes 3 times MaxLag with the stream at a standstill, or 60 times in any case.
// A commit that waits for a synchronous standby holds back all later commits, until a SELECT can see it. The feed
// notices a new synchronous_standby_names within 250 ms. Each query of the source fails on a standby, in case its pool
// spans several servers.
//
// A suspended table resumes in three steps:
//
//  1. If it may not have been published throughout the life of the slot, the feed waits for the transactions that were
//     writing anywhere on the server. After an ordinary migration it does not wait.
//  2. The source reads its definition. A lock on one suspended table can keep another suspended for longer. An unfit
//     table is checked again when its definition changes, and every 2 seconds while the cache has it open.
//  3. It resumes, empty, once the stream has caught up.
//
// In step 1, the whole feed makes a new slot if the WAL sender might go on omitting the table. That is so if the table
// is itself a table partition, if it has table partitions and the publication has TABLES IN SCHEMA, or if the server
// is older than 15.13, 16.9 or 17.5.
//
// # Replica identities
//
// The server refuses the updates and deletes of a published table that has no replica identity. A primary key is one
// by default, and a unique index on NOT NULL columns can be made one. From version 18, the server also refuses updates
// if the identity has an unpublished generated column. The SQL that an error suggests never breaks a table's writes,
// also under other publications. It uses REPLICA IDENTITY FULL only if no index will do.
//
// # The feed's queries
//
//   - [Open] takes a few dozen statements for any number of tables, and one more for each partitioned table.
//   - A sync takes one round trip, and so do arriving transactions, up to 1,000 times a second. Unless the stream has
//     shown all that happened, that reads the roles, the labels of the tables' enums and the lists of their table
//     partitions, and nothing for each plain table.
//   - After a commit with no streamed row, the feed reads pg_locks: at a call of [Feed.Sync], or up to four times a
//     second on a quiet server. So it does after a streamed transaction with DDL or more than three savepoints.
//     That read grows with all the locks on the server, and a server with unpublished writes has one at nearly every Sync.
//   - DDL or a vacuum on a followed table costs a pass over a few catalog rows for each table.
//   - While a transaction with an ALTER PUBLICATION stays open, the feed waits for the publication's lock once every
//     MaxLag, which the server logs as a timeout.
//   - The server streams only WAL that is on disk. So a sync that has waited a millisecond for unflushed WAL writes an
//     empty logical message. An idle server gets no writes.
package pgfeed
