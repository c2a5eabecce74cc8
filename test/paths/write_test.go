package paths

import (
	"context"
	"fmt"
	"math/rand/v2"
	"strings"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/rowcache/typed"
)

const (
	owners = 5
	rows   = 40 // about which the table stays
)

// A run makes random writes and reads in a world.
type run[K position] struct {
	*world[K]
	random *rand.Rand
	emails []string // all that any row has had
	lastID int64
}

func (r *run[K]) owner() int64 { return 1 + r.random.Int64N(owners) }

func (r *run[K]) newEmail() string {
	r.emails = append(r.emails, fmt.Sprintf("User%d@Example.com", len(r.emails)))
	return r.emails[len(r.emails)-1]
}

func (r *run[K]) respell(email string) string {
	return [...]string{email, strings.ToLower(email), strings.ToUpper(email)}[r.random.IntN(3)]
}

func orNil[T any](random *rand.Rand, v T) *T {
	if random.IntN(4) == 0 {
		return nil
	}
	return &v
}

// seen is one of few times, so that rows share them.
func (r *run[K]) seen() *time.Time {
	return orNil(r.random, time.Date(2026, 3, 1, r.random.IntN(6), 0, 0, 0, time.UTC))
}

// padding does not compress, and a few dozen rows in five paths fill the cache with it.
func (r *run[K]) padding() string {
	text := make([]byte, r.random.IntN(16<<10))
	for i := range text {
		text[i] = byte('0' + r.random.IntN(64))
	}
	return string(text)
}

func (r *run[K]) newItem() item {
	return item{Email: r.newEmail(), Owner: r.owner(), Due: orNil(r.random, int64(1)), Seen: r.seen(), Padding: r.padding()}
}

// changed returns it with some other fields.
func (r *run[K]) changed(it item) item {
	for range 1 + r.random.IntN(3) {
		switch r.random.IntN(7) {
		case 0:
			it.Email = r.newEmail()
		case 1:
			it.Email = r.respell(it.Email)
		case 2:
			it.Owner = r.owner()
		case 3:
			it.Due = orNil(r.random, r.random.Int64N(9))
		case 4:
			it.Seen = r.seen()
		case 5:
			it.Status = [...]string{"open", "closed"}[r.random.IntN(2)]
		default:
			it.Padding = r.padding()
		}
	}
	return it
}

func isOpen(it item) bool { return it.Status == "open" && it.Due != nil }

func (r *run[K]) positionOf(it item) K { return K(postgresPosition{it.Seen, it.ID}) }

// write makes one write, and returns its name.
func (r *run[K]) write() string {
	ids := r.selectIDs()
	if len(ids) < 2 || r.random.IntN(2*rows) >= len(ids)+rows/2 {
		return r.insert()
	}
	r.random.Shuffle(len(ids), func(i, j int) { ids[i], ids[j] = ids[j], ids[i] })
	two := r.selectItems(`WHERE id IN ($1, $2) ORDER BY id`, ids[0], ids[1])
	a, b := two[0], two[1]
	if ids[0] > ids[1] {
		a, b = b, a
	}
	switch n := r.random.IntN(20); {
	case n < 7:
		return r.put(a)
	case n < 9:
		return r.remove(a)
	case n < 11 && r.feed == nil: // which rules Update out
		return r.update(a)
	case n < 13:
		return r.batch(a, b)
	}
	return r.goAround(a)
}

func (r *run[K]) selectIDs() (ids []int64) {
	found, err := r.db.Query(`SELECT id FROM items ORDER BY id`)
	require.NoError(r, err)
	for found.Next() {
		ids = append(ids, 0)
		require.NoError(r, found.Scan(&ids[len(ids)-1]))
		r.lastID = max(r.lastID, ids[len(ids)-1])
	}
	require.NoError(r, found.Err())
	return ids
}

func (r *run[K]) insert() string {
	it, n := r.newItem(), r.random.IntN(6)
	if n == 5 {
		r.plainSQL(`INSERT INTO items (email, owner, due, padding) VALUES ($1, $2, $3, $4)`, it.Email, it.Owner, it.Due, it.Padding)
		return "INSERT"
	}
	inserts := [...]func(context.Context, item) (item, error){r.byID.Insert, r.byEmail.Insert, r.latest.Insert, r.open.Insert, r.all.Insert}
	stored, err := inserts[n](r.Context(), it)
	require.NoError(r, err)
	it.ID, it.Status = stored.ID, "open"
	require.Equal(r, it, stored)
	require.Equal(r, []item{it}, r.selectItems(`WHERE id = $1`, it.ID))
	return fmt.Sprint("Insert through path ", n)
}

// put keeps the columns of the path that it goes through.
func (r *run[K]) put(old item) (name string) {
	ctx, it := r.Context(), r.changed(old)
	var err error
	switch n := r.random.IntN(5); {
	case n == 0:
		it.Email = r.respell(old.Email)
		name = "by email"
		err = r.byEmail.Put(ctx, r.respell(old.Email), none{}, it)
	case n == 1:
		it.Owner, it.Seen = old.Owner, old.Seen
		name = "by time"
		err = r.latest.Put(ctx, it.Owner, r.positionOf(it), it)
	case n == 2 && isOpen(old):
		it.Owner = old.Owner
		name = "through the filter"
		err = r.open.Put(ctx, it.Owner, it.ID, it)
	case n == 3:
		name = "in the whole table"
		err = r.all.Put(ctx, none{}, it.ID, it)
	default:
		name = "by id"
		err = r.byID.Put(ctx, it.ID, none{}, it)
	}
	require.NoError(r, err, name)
	require.Equal(r, []item{it}, r.selectItems(`WHERE id = $1`, it.ID), name)
	return "Put " + name
}

func (r *run[K]) remove(it item) (name string) {
	ctx := r.Context()
	gone := true
	var err error
	switch r.random.IntN(6) {
	case 0:
		name = "Delete by id"
		err = r.byID.Delete(ctx, it.ID, none{})
	case 1:
		name = "Delete by email"
		err = r.byEmail.Delete(ctx, r.respell(it.Email), none{})
	case 2:
		name = "Delete through the filter"
		gone = isOpen(it)
		err = r.open.Delete(ctx, it.Owner, it.ID)
	case 3:
		name = "DeleteRange of a time"
		err = r.latest.DeleteRange(ctx, it.Owner, typed.Prefix(r.positionOf(it), 1))
	case 4:
		name = "DeleteRange through the filter"
		gone = isOpen(it)
		err = r.open.DeleteRange(ctx, it.Owner, typed.Range[int64]{Start: typed.Including(it.ID)})
	default:
		name = "DeleteRange of ids"
		err = r.all.DeleteRange(ctx, none{}, typed.Range[int64]{Start: typed.Including(it.ID), End: typed.Excluding(it.ID + 3)})
	}
	require.NoError(r, err, name)
	require.Equal(r, gone, r.selectItems(`WHERE id = $1`, it.ID) == nil, name)
	return name
}

func (r *run[K]) update(old item) (name string) {
	it := r.changed(old)
	edit := func(present item, found bool) (typed.Edit[item], error) {
		require.True(r, found)
		require.Equal(r, old, present)
		return typed.Edit[item]{Op: rowcache.OpPut, Value: it}, nil
	}
	name = "Update by id"
	if r.random.IntN(2) == 0 {
		require.NoError(r, r.byID.Update(r.Context(), it.ID, none{}, edit))
	} else {
		name = "Update by email"
		it.Email = r.respell(old.Email)
		require.NoError(r, r.byEmail.Update(r.Context(), old.Email, none{}, edit))
	}
	require.Equal(r, []item{it}, r.selectItems(`WHERE id = $1`, it.ID), name)
	return name
}

func (r *run[K]) batch(a, b item) (name string) {
	var batch typed.Batch
	name = "a batch that passes an email on"
	if r.random.IntN(3) == 0 {
		r.byEmail.In(&batch).Delete(a.Email, none{})
		b.Email = a.Email
	} else {
		name = "a batch that trades owners"
		a = r.changed(a)
		a.Owner, b.Owner = b.Owner, a.Owner
		r.all.In(&batch).Put(none{}, a.ID, a)
	}
	r.byID.In(&batch).Put(b.ID, none{}, b)
	require.NoError(r, batch.Apply(r.Context(), r.cache), name)
	require.Equal(r, []item{b}, r.selectItems(`WHERE id = $1`, b.ID), name)
	return name
}

// goAround leaves the padding as it is, so that a feed does not get it.
func (r *run[K]) goAround(old item) (statement string) {
	it, args := r.changed(old), []any{old.ID}
	switch r.random.IntN(8) {
	case 0:
		statement = `DELETE FROM items WHERE id = $1`
	case 1:
		statement = `UPDATE items SET note = 'noted' WHERE id = $1`
	case 2:
		statement = `UPDATE items SET seen = (SELECT max(seen) FROM items) WHERE id = $1`
	case 3:
		statement = `UPDATE items SET owner = $1, seen = NULL WHERE owner = $2 AND id % 2 = 0`
		args = []any{r.owner(), old.Owner}
	default:
		statement = `UPDATE items SET email = $2, owner = $3, due = $4, status = $5 WHERE id = $1`
		args = append(args, it.Email, it.Owner, it.Due, it.Status)
	}
	r.plainSQL(statement, args...)
	return statement
}
