package typed

import (
	"fmt"
	"reflect"
	"sync"

	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/rowcache/typed/internal/plan"
)

// A schema is how one table's types become bytes.
type schema[P, K, V any] struct {
	name      string // for messages; in SQL, the table's, whatever the cache calls it
	partition *plan.Plan[P]
	key       *plan.Plan[K]
	value     *plan.Plan[V] // nil if there is a codec
	codec     Codec[V]
	keyFields *keyFields[V] // nil unless V repeats columns of P or K
	sql       *binding      // nil unless the table is in SQL
	pool      sync.Pool

	// local is the table itself if its writes reach no source, so that it has no use for a row
	// that it cannot cache.
	local          *rowcache.Table
	loaderNeedsKey bool // see [callersKeys]
}

func newSchema[P, K, V any](name string, codec Codec[V]) (_ *schema[P, K, V], err error) {
	s := &schema[P, K, V]{name: name}
	if s.partition, err = plan.ForKey[P](); err != nil {
		return nil, s.explain("the partition type", err)
	}
	if s.key, err = plan.ForKey[K](); err != nil {
		return nil, s.explain("the key type", err)
	}
	if s.value, s.codec, err = valueEncoding(codec); err != nil {
		return nil, s.explain("the value type", err)
	}
	return s, nil
}

// describe returns the schemas of [rowcache.TableOptions].
func (s *schema[P, K, V]) describe() (keys, values string) {
	p, k, v := reflect.TypeFor[P](), reflect.TypeFor[K](), reflect.TypeFor[V]()
	if b := s.sql; b != nil {
		return fmt.Sprintf("sql %s as %s, %s as %s", b.partition, plan.DescribeInFull(p), b.key, plan.DescribeInFull(k)),
			fmt.Sprintf("sql %s as %s", b.value, plan.DescribeInFull(v))
	}
	keys = plan.Describe(p) + ", " + plan.Describe(k)
	if s.codec != nil {
		return keys, codecName(s.codec) + " " + plan.DescribeInFull(v)
	}
	return keys, plan.Describe(v)
}

func (s *schema[P, K, V]) explain(what string, err error) error {
	return fmt.Errorf("typed: table %q: %s: %w", s.name, what, err)
}
