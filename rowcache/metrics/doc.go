// Package metrics exports the [rowcache.Stats] of a cache: to Prometheus with
// [NewCollector], to expvar with [Var], and as a web page with [Handler]. Each queries
// the cache when it is read, and costs nothing at other times.
// A query sends one message to each shard, and takes time in proportion to tables times shards.
//
// The names of caches, tables and feeds appear as they are. A name that is empty, is
// not printable UTF-8 or begins with a parenthesis appears as a Go string in
// parentheses, such as ("caf\xe9"), so that no two look alike. Keys and values never appear.
//
// # Caveats
//
// Importing this package imports expvar, which adds /debug/vars to
// [net/http.DefaultServeMux].
//
// A collector, a variable and a handler each keep their cache reachable, so close the cache.
package metrics
