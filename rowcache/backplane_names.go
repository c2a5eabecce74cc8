package rowcache

import (
	"slices"
	"strings"

	"github.com/shoal/shoal/internal/extension"
)

// bareRelation is the same for all that may be one SQL table, whatever the spelling and the search
// path. Two tables may share it, and then only forget too much.
func bareRelation(name string) string {
	return strings.ToLower(strings.ReplaceAll(name[strings.LastIndexByte(name, '.')+1:], `"`, ""))
}

// heardNames returns those under which a member keeps the table. A dot in any other name than a SQL
// table's is no qualifier: "users.v2" has nothing to do with "orders.v2".
func (t *Table) heardNames() []string {
	names := []string{strings.ToLower(t.info.Name)}
	if t.info.Relation != "" {
		names = append(names, bareRelation(t.info.Relation))
	}
	return slices.Compact(names)
}

// concerned returns the tables that may have an invalidation's rows. A name is enough, so that a
// map, a SQL table and a program with no cache hear each other.
func (m *member) concerned(v *extension.Invalidation) (tables []*Table) {
	find := func(name string) {
		named, _ := m.tables.Load(name)
		for _, t := range named {
			if t.backend.sender != v.Sender && !slices.Contains(tables, t) {
				tables = append(append(tables, t), t.otherPaths()...)
			}
		}
	}
	find(strings.ToLower(v.Relation))
	find(bareRelation(v.Relation))
	for _, stale := range v.Tables {
		find(strings.ToLower(stale.Name))
	}
	return tables
}
