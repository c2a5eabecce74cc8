-- name: GetAuthor :one
SELECT * FROM authors WHERE id = $1 LIMIT 1;

-- name: ListBooks :many
SELECT sqlc.embed(books), authors.name
FROM books JOIN authors ON authors.id = books.author_id
WHERE authors.id = @author_id AND (sqlc.narg(genre)::genre IS NULL OR books.genre = sqlc.narg(genre))
ORDER BY books.title
LIMIT @page_size;

-- name: CountBooks :one
SELECT count(*) FROM books WHERE author_id = ANY(@author_ids::bigint[]);

-- name: CreateAuthor :one
INSERT INTO authors (name) VALUES ($1) RETURNING *;

-- name: RenameAuthor :exec
UPDATE authors SET name = $2 WHERE id = $1;

-- name: DeleteAuthor :execrows
DELETE FROM authors WHERE id = $1;

-- name: ImportBooks :copyfrom
INSERT INTO books (author_id, title) VALUES ($1, $2);

-- name: MoveBooks :batchexec
UPDATE books SET author_id = $2 WHERE title = $1;
