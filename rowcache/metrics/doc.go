// Package metrics shows the [rowcache.Stats] of a cache to Prometheus, through expvar,
// and as a web page. Each asks the cache when it is read, and costs nothing between.
//
// The names of caches, tables and feeds appear as they are. One that is empty, is not
// printable UTF-8 or begins with a parenthesis appears as a Go string in parentheses,
// such as ("caf\xe9"), so that no two look alike. Keys and values never appear.
//
// # Caveats
//
// Importing this package imports expvar, which adds /debug/vars to
// [net/http.DefaultServeMux].
//
// A collector, a variable and a handler each keep their cache reachable, so close it.
package metrics
