package sqlsource

import (
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/shoal/shoal/internal/extension"
	"github.com/shoal/shoal/internal/relation"
	"github.com/shoal/shoal/internal/sqltable"
	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/rowcache/key"
)

// A mirror is what a cache would hold of one path, had it heard only of the changes.
type mirror struct {
	*sqltable.Table
	count string // selects the number of its rows
	rows  map[string]relation.Mutation
}

func (m mirror) apply(t *testing.T, c relation.Mutation) {
	at := key.Format(c.Partition) + " " + key.Format(c.Key)
	switch c.Op {
	case relation.OpPut:
		m.rows[at] = c
	default:
		require.Equal(t, relation.OpDelete, c.Op)
		delete(m.rows, at)
	}
}

func (m mirror) randomMutation(rng *rand.Rand) rowcache.Mutation {
	row := map[string]any{
		"id": rng.IntN(12), "email": pick(rng, "a", "A", "b", "C", "d", "e"), "org": pick[any](rng, 1, 2, nil),
		"at": pick[any](rng, 1, 2, 3, nil), "state": pick[any](rng, "open", "shut", nil), "gone": pick[any](rng, nil, nil, 1),
	}
	encode := func(columns []sqltable.Column) (b []byte) {
		for _, c := range columns {
			v := row[c.Name]
			if c.FoldText != nil {
				v = c.FoldText(v.(string))
			}
			if c.Extra {
				v = nil
			}
			if c.Descending {
				v = desc{v}
			}
			b = append(b, tuple(v)...)
		}
		return b
	}
	mutation := through(m.Name, del(encode(m.Partition), encode(m.Key)))
	switch n := rng.IntN(12); {
	case n == 0:
		mutation.Op = rowcache.OpDeleteRange
	case n > 2:
		mutation.Op = rowcache.OpPut
		mutation.Value = encode(m.Value)
	}
	return mutation
}

func TestChangesKeepEveryPathEqualToTheDatabase(t *testing.T) {
	const schema = `CREATE TABLE t(id serial PRIMARY KEY, email text NOT NULL DEFAULT 'z', org int, at int, state text DEFAULT 'open', gone int);
		CREATE UNIQUE INDEX live ON t(lower(email)) WHERE gone IS NULL; CREATE INDEX latest ON t(org, at)`
	onBoth(t, schema, func(t *testing.T, f fixture) {
		mirrors := map[string]mirror{}
		add := func(p *sqltable.Path, value, condition string) {
			table, err := f.tryBind(p, value)
			require.NoError(t, err)
			mirrors[table.Name] = mirror{table, "SELECT count(*) FROM t WHERE " + condition, map[string]relation.Mutation{}}
		}
		add(nil, "email org at state gone", "true")
		add(where(by("lower(email)"), is("gone", nil)), "email org", "gone IS NULL")
		add(where(by("lower(email)"), is("gone", nil)), "id gone", "gone IS NULL")
		add(by("org", "at desc"), "email gone", "true")
		add(where(by("org"), isNot("state", "shut")), "state email", "state IS NULL OR state = 'open'")
		add(where(by("", "email"), is("state", "open")), "at", "state = 'open'")
		paths := slices.Sorted(maps.Keys(mirrors))

		rng := rand.New(rand.NewPCG(7, 7))
		committed := 0
		for step := range 250 {
			tx := extension.Write{Paths: paths}
			mutations := []rowcache.Mutation{mirrors[pick(rng, paths...)].randomMutation(rng)}
			if rng.IntN(3) == 0 {
				mutations = append(mutations, mirrors[pick(rng, paths...)].randomMutation(rng))
			} else {
				tx.Insert = mutations[0].Op == rowcache.OpPut && rng.IntN(5) == 0
			}
			changes, err := f.commit(tx, mutations...)
			if err != nil {
				require.Regexp(t, "unique|use insert|put it by its primary key", strings.ToLower(err.Error()))
				continue
			}
			committed++
			for _, c := range changes {
				mirrors[c.Table].apply(t, c)
			}
			m := mirrors[paths[step%len(paths)]]
			var want []string
			for at, row := range m.rows {
				want = append(want, at+" "+key.Format(row.Value))
			}
			require.ElementsMatch(t, want, f.dump(m.Name), "%s at step %d", m.Name, step)
			require.Equal(t, "("+f.ask(m.count)+")", show(int64(len(want))), m.Name)
		}
		require.Greater(t, committed, 100)
	})
}

// Each writer waits for the one before it to return, as a cache's do. With one connection, that
// one must need none once it has committed.
func TestWritersOfOneRowSeeEachOthersMoves(t *testing.T) {
	for _, connections := range []int{1, 4} {
		onBoth(t, usersSchema, func(t *testing.T, f fixture) {
			f.db.SetMaxOpenConns(connections)
			f.db.SetMaxIdleConns(connections)
			paths := []string{f.bound(nil, "org"), f.bound(by("org"), "")}
			var turn sync.Mutex
			at := tuple(7)
			var group errgroup.Group
			for writer := range 4 {
				group.Go(func() error {
					for i := range 15 {
						tx, effects, err := f.begin(extension.Write{Paths: paths}, put(tuple(1), nil, tuple(100*(writer+1)+i)))
						if err != nil {
							return err
						}
						changes := f.project(paths, effects.Changes...)
						turn.Lock()
						assert.Equal(t, at, changes[1].Partition)
						at = changes[2].Partition
						err = tx.Commit(t.Context())
						tx.Close()
						turn.Unlock()
						if err != nil {
							return err
						}
					}
					return nil
				})
			}
			require.NoError(t, group.Wait())
			assert.Equal(t, []string{"() " + key.Format(at)}, f.all(1))
		})
	}
}
