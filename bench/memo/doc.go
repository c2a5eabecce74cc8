// Package memo has the benchmarks of Shoal's package memo: a hit beside otter's Get,
// the cost to reads and writes of rows, and the budget beside LRU.
//
//	go -C bench test ./memo -run '^$' -bench . -count 5
package memo
