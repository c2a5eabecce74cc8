package rowcache_test

import (
	"context"
	"errors"
	"iter"
	"maps"
	"reflect"
	"slices"
	"strings"
	"sync"

	"github.com/shoal/shoal/internal/extension"
	"github.com/shoal/shoal/internal/keyspan"
	"github.com/shoal/shoal/internal/relation"
	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/test/memsource"
)

// A post is a row of the one relation of a fakeDatabase. Each path has all of it as its value: an
// id, a group, a rank, a unique name, whether it is open, and then any text. "" is no row.
type post string

const (
	postID = iota
	postGroup
	postRank
	postName
	postOpen
)

var pathNames = []string{"id", "group", "open", "name"}

// address returns where a path has the post, if anywhere.
func (p post) address(path string) (at memsource.Place, key string, ok bool) {
	if p == "" {
		return at, "", false
	}
	field := func(i int) string { return string(p[i : i+1]) }
	at.Table = path
	switch path {
	case "id":
		at.Partition = field(postID)
	case "name":
		at.Partition = field(postName)
	case "group":
		at.Partition = groupKey(p[postGroup])
		key = field(postRank) + field(postID)
	case "open":
		at.Partition = groupKey(p[postGroup])
		key = field(postID)
	}
	return at, key, path != "open" || p[postOpen] == 'y'
}

// groupKey makes one partition key too long for its rows to repeat.
func groupKey(group byte) string { return strings.Repeat(string(group), 1+int(group%2)*40) }

type posts map[byte]post

func (p post) mutation(path string, op rowcache.Op) (rowcache.Mutation, bool) {
	at, key, ok := p.address(path)
	m := rowcache.Mutation{Op: op, Table: path, Partition: []byte(at.Partition), Key: []byte(key)}
	switch op {
	case rowcache.OpPut:
		m.Value = []byte(p)
	case rowcache.OpInvalidate:
		m.End = []byte(key + "\x00")
	}
	return m, ok
}

// An edit is the change of one row.
type edit struct {
	id            byte
	before, after post
}

// exact returns what an edit does to a path.
func (e edit) exact(path string) (all []rowcache.Mutation) {
	old, was := e.before.mutation(path, rowcache.OpDelete)
	put, is := e.after.mutation(path, rowcache.OpPut)
	if was && (!is || string(old.Partition) != string(put.Partition) || string(old.Key) != string(put.Key)) {
		all = append(all, old)
	}
	if is {
		all = append(all, put)
	}
	return all
}

var postColumns = []string{"id", "group", "rank", "name", "open", "all"}

var postRelation = func() *relation.Relation {
	r := relation.New("posts", postColumns...)
	r.Unique = []relation.UniqueKey{{Columns: []string{"id"}}}
	return r
}()

func (p post) row() (row relation.Row) {
	if p == "" {
		return nil
	}
	for _, value := range []post{p[postID : postID+1], post(groupKey(p[postGroup])), p[postRank : postRank+1], p[postName : postName+1], p[postOpen : postOpen+1], p} {
		row = append(row, relation.Value{Element: []byte(value)})
	}
	return row
}

func (e edit) change() relation.Change {
	return relation.Change{Relation: postRelation, Old: e.before.row(), New: e.after.row()}
}

// streamed is change for a log that has only the id of the old row. With OpInvalidate, it also lacks the new value.
func (e edit) streamed(op rowcache.Op) rowcache.Change {
	c := e.change()
	if c.Old != nil {
		c.Old = postRelation.IdentityOf(c.Old)
	}
	if c.New != nil && op == rowcache.OpInvalidate {
		c.New = c.New[:len(c.New)-1]
	}
	return rowcache.Change{Table: "posts", Columns: postColumns, Unique: postRelation.Unique, Old: c.Old, New: c.New}
}

// A fakeDatabase is a source with access paths and locks. It adds a mark to each value that it stores.
type fakeDatabase struct {
	memsource.Snapshotting
	extension.Hook

	// reach runs before the commit and after it, and committed within it.
	reach     func(context.Context, memsource.Moment) error
	committed func(context.Context, []edit)
	// cascades says that a write reports only its first row, as if a trigger had changed the others.
	cascades func(context.Context) bool

	mu     sync.Mutex
	posts  posts
	locked map[string]chan struct{}
}

func newFakeDatabase() *fakeDatabase {
	db := &fakeDatabase{posts: posts{}, locked: map[string]chan struct{}{}}
	db.Source, db.Hook = new(memsource.Source), func() extension.Database { return fakePaths{db} }
	db.reach = func(context.Context, memsource.Moment) error { return nil }
	db.committed = func(context.Context, []edit) {}
	db.cascades = func(context.Context) bool { return false }
	return db
}

var errNameTaken = errors.New("the id or the name is taken")

// lock waits until it can take all the rows and names that the edits touch, and returns those edits.
func (db *fakeDatabase) lock(ctx context.Context, plan func(posts) ([]edit, error)) (edits []edit, unlock func(), err error) {
	for {
		db.mu.Lock()
		edits, err = plan(db.posts)
		var names []string
		for _, e := range edits {
			for _, p := range []post{e.before, e.after} {
				if p != "" {
					names = append(names, "id "+string(p[postID]), "name "+string(p[postName]))
				}
			}
		}
		i := slices.IndexFunc(names, func(name string) bool { return db.locked[name] != nil })
		if i < 0 {
			released := make(chan struct{})
			for _, name := range names {
				db.locked[name] = released
			}
			db.mu.Unlock()
			return edits, sync.OnceFunc(func() {
				db.mu.Lock()
				defer db.mu.Unlock()
				maps.DeleteFunc(db.locked, func(_ string, c chan struct{}) bool { return c == released })
				close(released)
			}), err
		}
		holder := db.locked[names[i]]
		db.mu.Unlock()
		select {
		case <-holder:
			if err := db.reach(ctx, memsource.BeforeWrite); err != nil {
				return nil, func() {}, err
			}
		case <-ctx.Done():
			return nil, func() {}, ctx.Err()
		}
	}
}

func (all posts) at(m rowcache.Mutation) post {
	for _, p := range all {
		if at, key, ok := p.address(m.Table); ok && at.Partition == string(m.Partition) && key == string(m.Key) {
			return p
		}
	}
	return ""
}

func (all posts) edits(mutations []rowcache.Mutation) (edits []edit, _ error) {
	all = maps.Clone(all)
	for _, m := range mutations {
		e := edit{before: all.at(m)}
		switch {
		case m.Op == rowcache.OpDeleteRange:
			for _, id := range slices.Sorted(maps.Keys(all)) {
				at, key, ok := all[id].address(m.Table)
				if ok && at.Partition == string(m.Partition) && (keyspan.Span{Start: m.Key, End: m.End}).Contains([]byte(key)) {
					edits = append(edits, edit{id: id, before: all[id]})
					delete(all, id)
				}
			}
			continue
		case m.Op == rowcache.OpPut:
			e = edit{m.Value[postID], all[m.Value[postID]], post(m.Value) + "!"}
			if other := all.at(rowcache.Mutation{Table: "name", Partition: m.Value[postName : postName+1]}); other != "" && other[postID] != e.id {
				return nil, errNameTaken
			}
			all[e.id] = e.after
		case e.before == "":
			continue
		default:
			e.id = e.before[postID]
			delete(all, e.id)
		}
		edits = append(edits, e)
	}
	return edits, nil
}

// Write is a write behind the cache's back.
func (db *fakeDatabase) Write(ctx context.Context, mutations []rowcache.Mutation) error {
	edits, unlock, err := db.lock(ctx, func(all posts) ([]edit, error) { return all.edits(mutations) })
	defer unlock()
	if err != nil {
		return err
	}
	return fakeTransaction{db, edits, unlock}.Commit(ctx)
}

// A fakeTransaction has the locks of its rows, and none of a key that has no row.
type fakeTransaction struct {
	db     *fakeDatabase
	edits  []edit
	unlock func()
}

func (tx fakeTransaction) Commit(ctx context.Context) error {
	if err := tx.db.reach(ctx, memsource.BeforeWrite); err != nil {
		return err
	}
	tx.db.commit(ctx, tx.edits)
	tx.unlock()
	return tx.db.reach(ctx, memsource.AfterWrite)
}

func (tx fakeTransaction) Close() { tx.unlock() }

func (f fakePaths) Begin(ctx context.Context, w extension.Write) (_ extension.Transaction, effects extension.Effects, _ error) {
	var mutations []rowcache.Mutation
	for _, m := range w.Mutations {
		mutations = append(mutations, rowcache.Mutation{Op: rowcache.Op(m.Op), Table: m.Table, Partition: m.Partition, Key: m.Key, End: m.End, Value: m.Value})
	}
	edits, unlock, err := f.db.lock(ctx, func(all posts) ([]edit, error) {
		if w.Conditional && string(all.at(mutations[0])) != string(w.Expected) {
			return nil, extension.ErrConflict
		}
		if w.Insert && all[mutations[0].Value[postID]] != "" {
			return nil, errNameTaken
		}
		return all.edits(mutations)
	})
	if err == nil {
		err = f.db.reach(ctx, memsource.BeforeWrite)
	}
	if err != nil {
		unlock()
		return nil, effects, err
	}
	for i, e := range edits {
		if i > 0 && f.db.cascades(ctx) {
			effects.Affected = []relation.Name{postRelation.Name}
		} else {
			effects.Changes = append(effects.Changes, e.change())
		}
	}
	if w.Insert {
		put, _ := edits[0].after.mutation(mutations[0].Table, rowcache.OpPut)
		effects.Inserted = relation.Mutation{Partition: put.Partition, Key: put.Key, Value: put.Value}
	}
	return fakeTransaction{f.db, edits, unlock}, effects, nil
}

func (db *fakeDatabase) commit(ctx context.Context, edits []edit) {
	db.mu.Lock()
	defer db.mu.Unlock()
	var all []rowcache.Mutation
	for _, e := range edits {
		db.posts[e.id] = e.after
		if e.after == "" {
			delete(db.posts, e.id)
		}
		for _, path := range pathNames {
			all = append(all, e.exact(path)...)
		}
	}
	db.Commit(all...)
	db.committed(ctx, edits)
}

type fakePaths struct{ db *fakeDatabase }

func (fakePaths) SourceType() reflect.Type { return reflect.TypeFor[fakeDatabase]() }

func (fakePaths) Projection(table string) *relation.Projection {
	columns := func(names ...string) (all []relation.Column) {
		for _, name := range names {
			all = append(all, relation.Column{Name: name})
		}
		return all
	}
	p := &relation.Projection{Table: table, Relation: postRelation.Name, Partition: columns(table), Value: columns("all"), Identity: columns("id")}
	switch table {
	case "id":
		p.Identity = nil
	case "group":
		p.Key = columns("rank", "id")
	case "open":
		p.Partition, p.Key = columns("group"), columns("id")
		p.Where = relation.Predicate{{Column: relation.Column{Name: "open"}, Values: [][]byte{{'y'}}}}
	}
	return p
}

func (fakePaths) Path(table string) extension.Path {
	if table == "id" {
		return extension.Path{Relation: "posts"}
	}
	return extension.Path{Relation: "posts", Identify: func(dst, _, _, value []byte) []byte { return append(dst, value[postID]) }}
}

func (f fakePaths) ReadMany(ctx context.Context, table string, keys []extension.Key, found func(int, []byte)) error {
	for i, k := range keys {
		for row, err := range f.readRow(ctx, table, k.Partition, k.Key) {
			if err != nil {
				return err
			}
			found(i, row.Value)
		}
	}
	return nil
}

func (f fakePaths) readRow(ctx context.Context, table string, partition, key []byte) iter.Seq2[rowcache.Row, error] {
	return f.db.Read(ctx, table, partition, rowcache.Range{Start: key, End: append(slices.Clip(key), 0)})
}

func (f fakePaths) Locate(ctx context.Context, changed relation.Mutation, _ []string) (relation.Change, error) {
	if changed.Table != "id" {
		return relation.AnyChange(postRelation.Name), nil
	}
	c := relation.Change{Relation: postRelation, Old: relation.Row{{Element: changed.Partition}}, Uncertain: true}
	for row, err := range f.readRow(ctx, "id", changed.Partition, nil) {
		if err != nil {
			return c, err
		}
		c.New = post(row.Value).row()
	}
	return c, nil
}
