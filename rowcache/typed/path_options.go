package typed

import (
	"fmt"
	"slices"
	"time"

	"github.com/shoal/shoal/internal/relation"
	"github.com/shoal/shoal/internal/sqltable"
	"github.com/shoal/shoal/rowcache"
)

// pathOptions returns the options that a path takes from its table.
func pathOptions(o rowcache.TableOptions, table, path *sqltable.Table) (rowcache.TableOptions, error) {
	ttlOf := o.TTLOf
	o.WriteBehind, o.OnRefused = false, nil
	o.OnEvict = nil // or each row would be reported once for each path
	if ttlOf == nil {
		return o, nil
	}
	var places []int // of the table's columns among the path's; -1 if NULL will do
	for _, wanted := range table.Columns {
		at := slices.IndexFunc(path.Columns, func(c column) bool { return c.Name == wanted.Name && (!isFolded(&c) || isFolded(&wanted)) })
		if at < 0 && !wanted.Extra {
			return o, fmt.Errorf("the table's TTLOf needs column %q, which the path's rows lack", wanted.Name)
		}
		places = append(places, at)
	}
	o.TTLOf = func(partition, key, value []byte) time.Duration {
		row := sqltable.RowOf(slices.Concat(partition, key, value))
		if len(row) != len(path.Columns) {
			return expired
		}
		var tuple []byte
		for i, at := range places {
			v := relation.Null()
			if at >= 0 {
				v = row[at]
			}
			tuple, _ = table.Columns[i].Append(tuple, v)
		}
		partition, tuple = sqltable.Split(tuple, len(table.Partition))
		key, value = sqltable.Split(tuple, len(table.Key))
		return ttlOf(partition, key, value)
	}
	return o, nil
}
