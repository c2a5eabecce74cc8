BEGIN TRANSACTION;
CREATE TABLE bookmarks (
	reader TEXT NOT NULL, channel TEXT NOT NULL, last_read INTEGER NOT NULL,
	PRIMARY KEY (reader, channel)) WITHOUT ROWID;
INSERT INTO "bookmarks" VALUES('bob','general',2);
CREATE TABLE message_ids("last");
INSERT INTO "message_ids" VALUES(6);
CREATE TABLE messages (
	channel TEXT NOT NULL, id INTEGER NOT NULL, author TEXT NOT NULL, body TEXT NOT NULL,
	sent DATETIME NOT NULL DEFAULT CURRENT_TIMESTAMP,
	PRIMARY KEY (channel, id)) WITHOUT ROWID;
INSERT INTO "messages" VALUES('general',1,'ada','message 1, naïve ✓','2026-12-24 21:51:25.737');
INSERT INTO "messages" VALUES('general',2,'ada','message 2, naïve ✓','2026-12-24 21:51:25.791');
INSERT INTO "messages" VALUES('general',3,'ada','message 3, naïve ✓','2026-12-24 21:51:25.835');
INSERT INTO "messages" VALUES('general',4,'ada','message 4, naïve ✓','2026-12-24 21:51:25.871');
INSERT INTO "messages" VALUES('general',5,'ada','message 5, naïve ✓','2026-12-24 21:51:25.9');
INSERT INTO "messages" VALUES('random',6,'bob','hello','2026-12-24 21:51:25.955');
COMMIT;
