CREATE TYPE genre AS ENUM ('fiction', 'science');

CREATE TABLE authors (
    id bigserial PRIMARY KEY,
    name text NOT NULL,
    bio text
);

CREATE TABLE books (
    id bigserial PRIMARY KEY,
    author_id bigint NOT NULL REFERENCES authors ON DELETE CASCADE,
    title text NOT NULL,
    genre genre NOT NULL DEFAULT 'fiction',
    price numeric(6, 2) NOT NULL DEFAULT 9.50,
    tags text[] NOT NULL DEFAULT '{new}',
    added timestamptz NOT NULL DEFAULT now()
);

CREATE INDEX ON books (author_id);
