CREATE TABLE tickets (
	id INTEGER PRIMARY KEY, user_id INTEGER NOT NULL, slug TEXT NOT NULL, status TEXT, email TEXT COLLATE NOCASE UNIQUE,
	created_at DATETIME NOT NULL, due DATE, seen DATETIME, urgent BOOLEAN NOT NULL DEFAULT 0, price DECIMAL(5, 2), score REAL,
	token BLOB, loose INTEGER, twice AS (2 * user_id));
CREATE INDEX by_user ON tickets (user_id, created_at DESC);
CREATE UNIQUE INDEX by_slug ON tickets (lower(slug));
CREATE UNIQUE INDEX by_user_due ON tickets (user_id, due);
CREATE INDEX by_time ON tickets (created_at);
CREATE INDEX by_time_again ON tickets (created_at);
CREATE INDEX unfinished ON tickets (user_id) WHERE status <> 'it''s done' AND seen IS NULL;
CREATE INDEX urgent ON tickets (status) WHERE urgent;
CREATE INDEX by_loose ON tickets (loose, score);
CREATE INDEX by_token ON tickets (token, length(slug));
CREATE INDEX costly ON tickets (user_id) WHERE price > 10;
CREATE INDEX by_length ON tickets (length(slug));
CREATE INDEX trimmed ON tickets (slug COLLATE RTRIM);
INSERT INTO tickets VALUES
	(1, 1, 'One', 'open', 'A@x', '2026-01-01 10:00:00', '2026-02-01', NULL, 1, 1.5, 1, x'01', 1),
	(2, 1, 'Two', 'it''s done', NULL, '2026-01-02 10:00:00', NULL, NULL, 0, 2, 0.5, NULL, ''),
	(3, 1, 'Three', NULL, NULL, '2026-01-03 10:00:00', NULL, '2026-01-03 10:00:00+02:00', 0, NULL, NULL, x'', 2.5),
	(4, 2, 'Four', 'open', 'b@x', '2026-01-03 10:00:00', NULL, NULL, 0, 11, 2, x'01', 1);

CREATE TABLE "type" (
	"func" TEXT PRIMARY KEY, "user id" INT, user_id INT, UserID INT, "a""b`c" TEXT, "x,y" DATE, "-" INT, "2nd" INT, "名前" TEXT,
	"up desc" INT, "*/
}" TEXT, "a,b;c" INT, "" INT);
CREATE INDEX "one
*/" ON "type" ("user id", "a""b`c" DESC);
CREATE INDEX two ON "type" ("x,y", "-");
CREATE INDEX three ON "type" ("up desc") WHERE "*/
}" IN ('"', '`');
CREATE INDEX four ON "type" ("2nd", "a,b;c");
INSERT INTO "type" VALUES ('a', 1, 2, 3, 'q', '2026-01-01', 4, 5, 'n', 6, '`', 7, 8), ('b', 1, 2, 3, NULL, '2026-01-02', 4, 5, 'n', 6, 'z', 7, 8);
