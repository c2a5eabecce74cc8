CREATE TYPE state AS ENUM ('open', 'done');
CREATE TABLE issues (
	id serial PRIMARY KEY, user_id bigint NOT NULL, slug varchar(20) NOT NULL, status state, ref uuid UNIQUE, code char(4),
	created_at timestamptz NOT NULL DEFAULT now(), due date, urgent boolean NOT NULL DEFAULT false, price numeric(5, 2), score real,
	token bytea, body jsonb, tags text[], twice bigint GENERATED ALWAYS AS (2 * user_id) STORED);
CREATE INDEX by_user ON issues (user_id, created_at DESC);
CREATE UNIQUE INDEX by_slug ON issues (lower(slug));
CREATE UNIQUE INDEX by_user_due ON issues (user_id, due);
CREATE INDEX by_time ON issues (created_at);
CREATE INDEX by_status ON issues (status, code);
CREATE INDEX unfinished ON issues (user_id) WHERE status <> 'done' AND due IS NOT NULL;
CREATE INDEX urgent ON issues (slug) WHERE urgent AND user_id IN (1, -2);
CREATE INDEX by_token ON issues USING hash (token);
CREATE INDEX by_twice ON issues (twice, price);
CREATE INDEX costly ON issues (user_id) WHERE price > 10;
CREATE INDEX by_length ON issues (length(slug));
CREATE INDEX by_score ON issues (score);
CREATE INDEX in_body ON issues USING gin (body);
INSERT INTO issues (user_id, slug, status, ref, code, created_at, due, urgent, price, score, token, body, tags) VALUES
	(1, 'One', 'open', md5('1')::uuid, 'a', '2026-01-01 10:00Z', '2026-02-01', true, 1.5, 0.1, '\x01', '{"a": 1}', '{x,y}'),
	(1, 'Two', 'done', NULL, NULL, '2026-01-02 10:00Z', NULL, false, NULL, NULL, NULL, NULL, NULL),
	(1, 'Three', NULL, NULL, 'b', '2026-01-03 10:00Z', NULL, false, 11, 2, '\x01', '[]', '{}'),
	(2, 'Four', 'open', md5('4')::uuid, 'a', '2026-01-03 10:00Z', NULL, true, 2, 2, NULL, 'null', NULL);

CREATE SCHEMA app;
CREATE TABLE app."Func" ("range" uuid PRIMARY KEY, "Name" text, name text, "a""b`c" timestamp, "x,y" int);
CREATE INDEX one ON app."Func" ("Name", "a""b`c" DESC);
CREATE INDEX two ON app."Func" (name, "x,y");
INSERT INTO app."Func" VALUES (md5('1')::uuid, 'A', 'b', '2026-01-01', 1), (md5('2')::uuid, 'A', NULL, NULL, 2);
