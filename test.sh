#!/usr/bin/env sh
# Usage: ./test.sh [daily | all] [flags of go test]
#
#   (none)  the tests of the library, the command and the examples with -short, and a short simulation
#   daily   the same, only for the cache and its engine
#   all     the tests of every module at their full size, and that simulation
set -e
cd "$(dirname "$0")"

# Most of a first run is compiling. That is faster with less collecting, no debugging information and
# no go vet. Two compilers within this soft limit keep the whole run under 2 GB.
export GOGC="${GOGC:-200}" GOMEMLIMIT="${GOMEMLIMIT:-750MiB}"
module=$(go list -m)
GOFLAGS="-p=2 -vet=off $(go env GOFLAGS) -gcflags=$module/...=-dwarf=false"
export GOFLAGS
run='env -u GOGC -u GOMEMLIMIT' # the tests get the default collector

# The packages whose tests wait the most come first, so that compiling fills that time.
first='./source/pgfeed ./querycache ./source/sqlsource'
case "${1:-}" in
daily)
  shift
  go test -exec "$run" -short "$@" ./rowcache ./rowcache/internal/... ./mvcc/... ./shard
  ;;
all)
  shift
  go test -exec "$run" "$@" $first ./...
  for folder in test/nats test/drivers bench; do
    go -C $folder test -exec "$run" "$@" ./...
  done
  ;;
*)
  packages=$(go list ./... | grep -v "^$module/test/")
  # These have no code but their tests, and optimizing their many generic instances is slow.
  unoptimized='./rowcache/typed/internal/...tests=-N -l -dwarf=false'
  go test -exec "$run" -short -gcflags="$unoptimized" "$@" $first $packages
  ;;
esac
go test -tags shoal_invariants -run Simulation "$@" ./rowcache -rapid.checks 300 -rapid.nofailfile
