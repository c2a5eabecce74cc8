package sqlsource

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/internal/sqltable"
)

func TestManyTablesOpenInFewStatements(t *testing.T) {
	const tables = 300
	super := overPostgres(t, clusters.Cluster(t).Database(t), fmt.Sprintf(`DO $$ BEGIN FOR i IN 1..%d LOOP
		EXECUTE format('CREATE TABLE t%%s(id int PRIMARY KEY, v int)', i); END LOOP; END $$`, tables), Options{})
	mappings := map[string]Mapping{}
	for i := range tables {
		mappings[fmt.Sprint("t", i+1)] = Mapping{}
	}
	f, queries := super.counted(Options{Tables: mappings})
	assert.EqualValues(t, 4, queries.Swap(0), "in Open")
	_, errs := f.feedCatalog().RereadAll(t.Context(), f.feedCatalog().Names())
	assert.Equal(t, make([]error, tables), errs)
	assert.EqualValues(t, 1, queries.Load(), "for a feed")

	f, queries = super.counted(Options{})
	open := func(name string, p *sqltable.Path) *sqltable.Table {
		r := sqltable.Request{Table: name, Path: p, Recent: true}
		offered, err := sqltable.CatalogOf(f.Source).Describe(t.Context(), r)
		require.NoError(t, err)
		r.Bind = true
		r.Value = columnNames(offered.Value)
		_, err = sqltable.CatalogOf(f.Source).Describe(t.Context(), r)
		require.NoError(t, err)
		return offered
	}
	for name := range mappings {
		open(name, nil)
		open(name, by(""))
	}
	assert.Less(t, queries.Load(), int64(70), "one by one, with a path each")

	super.exec("ALTER TABLE t1 ADD w int")
	assert.Equal(t, []string{"v", "w"}, columnNames(open("t1", nil).Value), "a table that is opened again is read again")
}
