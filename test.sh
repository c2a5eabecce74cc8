#!/usr/bin/env sh
# Runs the tests of every module, and a short simulation. After "daily", it runs only the short
# tests of the cache and its engine beside that. Other arguments go to go test.
set -e
cd "$(dirname "$0")"
if [ "$1" = daily ]; then
  shift
  go test -short "$@" ./rowcache ./rowcache/internal/... ./mvcc/... ./shard
else
  go test "$@" ./...
  for module in bench test/drivers test/nats; do
    go -C $module test "$@" ./...
  done
fi
go test -tags shoal_invariants -run Simulation "$@" ./rowcache -rapid.checks 1000 -rapid.nofailfile
