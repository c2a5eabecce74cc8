// Package natsplane keeps the caches of a fleet true over NATS JetStream, whatever their database.
//
// Give a [Plane] as the Backplane of any table or map that has a source or a loader. A write or an
// invalidation on one instance then makes the others forget those rows. Messages carry keys, and
// never values.
//
// Each instance follows the stream's sequence. After a short disconnection it catches up and keeps
// its rows, and after a gap it forgets them. While it cannot prove that it is within
// [Options.MaxLag], its reads go through to the source.
//
// A write returns once its message is acknowledged, or else [rowcache.ErrNotPublished]. The others
// know nothing of it until then. If the process dies between its commit and its message, they keep
// the old row until it expires, which is why such a table has a TTL by default.
// docs/backplane.md has the setup and the promises.
//
// # Writes
//
// Every write and invalidation publishes. So does a write that fails in its source and may have committed, which
// returns the source's error at once. A write-behind table publishes as it flushes. A batch is one message, and so
// are the concurrent writes of one process. No key is locked while a write waits for NATS. Once publishing has
// failed for 5 seconds, writes return ErrNotPublished at once.
//
// A map's Put only forgets its key, in the writer too. It comes some time after the caller's commit, and another
// instance may have committed a newer value in between.
//
// A message names the SQL table, and the changed keys in each access path that the writer has open. An earlier
// write's message may be late, so that a cache has a row in neither place that the next write knows of. So a
// write also names its rows by primary key. A DeleteRange cannot name them all, and empties the other paths. A raw
// table whose rows lack the primary key is emptied by each write through another path. A write also names the
// tables that its triggers or cascades change, whether or not the writer has them open.
//
// A message reaches a table under any letter case of its name, and a SQL table also under any quotes and schema.
// Its keys count only under the very name and key types of the writer's table. Otherwise the table forgets all its
// rows, and the plane logs that the first time.
//
// # Gaps
//
// An instance catches up if the stream still has every message from its last one on. It has a gap if a message was
// purged, deleted, too old, unreadable or of a later version. It also has one in these cases:
//
//   - The stream is deleted, made anew or restored from a backup.
//   - The stream loses its last messages, or its only server restarts.
//   - A message of its own was acknowledged, and does not come back.
//   - Two streams have acknowledged its messages, and one is then deleted.
//
// Others may have no way to notice these cases. So an instance that has sent or received any change also tells all
// to forget their rows. A fleet has one stream, also across JetStream domains: [Open] refuses to make a second one
// on a leaf node. The server drops a plane's consumer 10 seconds after the plane has left it. NATS 2.15 allows a
// stream 1,000 consumers, unless the stream says otherwise.
//
// # Suspension
//
// A suspended instance keeps its rows in memory. Equal reads share a query that has not begun, but a GetMany is one
// call of LoadMany, which it shares with no other. Refresh stores what it reads. A snapshot that opens meanwhile
// reads from a source snapshot. If the source has none, the snapshot reads through, and its reads may not repeat.
//
// # How an instance proves its lag
//
// Asking a server for the stream's last sequence would prove nothing, since a leader that is cut off goes on answering
// after another has taken over. But only a quorum can store a message. So an instance that has followed the stream up
// to a message that was sent after some moment has everything that was published before that moment. It is trusted
// until MaxLag after that moment, whose age is its Lag in [rowcache.FeedStats].
//
// An instance knows when it sent its own messages. If each published such markers to stay trusted, traffic would grow
// with the square of the fleet. So only one does, the pacer, every tenth of MaxLag and at least twice a second. As
// often, each other instance asks the pacer for the number of its next message, which the pacer therefore sends after
// the question. No clocks are compared. An idle instance sends one request and receives two messages each time, and its
// lag is up to two such intervals. If the pacer is gone, or silent for three, another instance takes over.
//
// Each subscription starts at the last message that the instance has had, and checks its timestamp. That finds a
// stream that has used its sequence numbers again.
package natsplane
