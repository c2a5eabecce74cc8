package sqlsource

import (
	"fmt"
	"reflect"

	"github.com/shoal/shoal/internal/extension"
	"github.com/shoal/shoal/internal/relation"
)

// hook is embedded under this name so that Source gains no exported field.
type hook = extension.Hook

var _ extension.Provider = (*Source)(nil)

// A database is a Source as a cache with several access paths needs it.
type database struct{ source *Source }

func (database) SourceType() reflect.Type { return reflect.TypeFor[Source]() }

func (d database) Projection(table string) *relation.Projection {
	if t, _, _ := d.source.catalog.find(table); t != nil {
		return t.Projection
	}
	return nil
}

func (d database) Path(table string) extension.Path {
	c := d.source.catalog
	c.mu.Lock()
	defer c.mu.Unlock()
	e := c.entry(table)
	e.frozen = true
	l := e.layout
	path := extension.Path{Relation: c.relationOf(l.SQLName), Layout: fmt.Sprintf("%q %q %q %s", l.Partition, l.Key, l.Descending, filterText(l.Where))}
	if e.table != nil && e.table.FoldsTimes() { // a process that does not fold them has other keys
		path.Layout += " folded times"
	}
	path.StableName = c.stableNames[table]
	if id := e.identifier.Load(); id == nil || *id == nil {
		e.unindexed = true
		return path
	}
	path.Identify = func(dst, partition, key, value []byte) []byte {
		return e.identifier.Load().Append(dst, partition, key, value)
	}
	return path
}
