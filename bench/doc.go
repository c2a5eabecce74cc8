// Package bench compares Shoal with other caches. It is a module of its own, so
// that users of Shoal inherit none of them.
//
// The command runs each cache in a process of its own, in turns, and writes tables and charts:
//
//	go run ./cmd/compare --out results
//
// The script at runs any command against another revision of Shoal, to compare the two:
//
//	./at e8df2fc go build -o "$PWD/before" ./cmd/compare
//	go run ./cmd/compare --workloads typed --baseline ./before
//
// The same workloads run as benchmarks, for benchstat:
//
//	go test -run '^$' -bench 'Extras/op=get$/rows=2M' -count 6 | tee new.txt
//	benchstat -col /cache new.txt
//
// Benchmarks share one process, so take the figures for resident memory and
// garbage collection from the command.
package bench
