package sqlc

import (
	"os"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/test/drivers/cached"
)

func TestGeneratedCodeHitsAndSeesWrites(t *testing.T) {
	schema, err := os.ReadFile("schema.sql")
	require.NoError(t, err)
	ctx := t.Context()
	db := cached.Open(t, string(schema))
	q, plain := New(db.Pool), New(db.Plain)
	ada, err := q.CreateAuthor(ctx, "Ada")
	require.NoError(t, err)
	bob, err := q.CreateAuthor(ctx, "Bob")
	require.NoError(t, err)

	type page struct {
		author Author
		books  []ListBooksRow
		count  int64
	}
	read := func(q *Queries) (p page) {
		if p.author, err = q.GetAuthor(ctx, ada.ID); err != nil {
			require.ErrorIs(t, err, pgx.ErrNoRows)
		}
		p.books, err = q.ListBooks(ctx, ListBooksParams{AuthorID: ada.ID, PageSize: 10, Genre: NullGenre{GenreFiction, true}})
		require.NoError(t, err)
		p.count, err = q.CountBooks(ctx, []int64{ada.ID})
		require.NoError(t, err)
		return p
	}
	importBook := func(q *Queries, author Author, title string) error {
		_, err := q.ImportBooks(ctx, []ImportBooksParams{{author.ID, title}})
		return err
	}
	cached.Reads[page]{Database: db, Statements: 3, Cached: func() page { return read(q) }, Plain: func() page { return read(plain) }}.Check(t,
		cached.Write{Name: "a copy", Do: func() error { return importBook(q, ada, "Notes") }},
		cached.Write{Name: "another author's book", Unrelated: true, Do: func() error { return importBook(q, bob, "Tables") }},
		cached.Write{Name: "an update", Do: func() error { return q.RenameAuthor(ctx, RenameAuthorParams{ada.ID, "Ada L."}) }},
		cached.Write{Name: "a batch", Do: func() error { return q.MoveBooks(ctx, []MoveBooksParams{{"Tables", ada.ID}}).Close() }},
		cached.Write{Name: "a transaction", Do: func() error {
			return pgx.BeginFunc(ctx, db.Pool, func(tx pgx.Tx) error { return importBook(q.WithTx(tx), ada, "Letters") })
		}},
		cached.Write{Name: "another program's batch", Elsewhere: true, Do: func() error {
			return plain.MoveBooks(ctx, []MoveBooksParams{{"Notes", bob.ID}}).Close()
		}},
		cached.Write{Name: "a delete that cascades", Do: func() error {
			_, err := q.DeleteAuthor(ctx, ada.ID)
			return err
		}},
	)
}
