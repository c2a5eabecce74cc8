package pglog

import (
	"context"
	"errors"
	"fmt"
	"regexp"
	"strings"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
)

const (
	oldestVersion = 15

	emitMessage = "pg_logical_emit_message"

	insufficientPrivilege = "42501"
	tooManyConnections    = "53300"
	limitExceeded         = "53400"
	lockNotAvailable      = "55P03"
)

// A server is what the feed needs to know of the server's settings.
type server struct {
	Database
	role, application string
	version, minor    int
	slots, senders    int
	taken             int // of the slots
	walPage           uint64
}

// A Database tells the one that a connection reaches from any other, and from its copies.
type Database struct {
	Name    string
	Started int64 // when its server did
	Standby bool
}

// DatabaseSQL selects the fields of a [Database].
const DatabaseSQL = "current_database()::text, (extract(epoch FROM pg_postmaster_start_time()) * 1000000)::int8, pg_is_in_recovery()"

func quote(name ...string) string { return pgx.Identifier(name).Sanitize() }

// checkServer returns an error that says what to change, if the server cannot be followed.
func checkServer(ctx context.Context, conn *pgx.Conn) (server, error) {
	var (
		s                        server
		level, emitter, standbys string
		mayNotify                bool
	)
	err := conn.QueryRow(ctx, `
		SELECT current_user, current_setting('application_name'), `+DatabaseSQL+`,
			current_setting('server_version_num')::int / 10000, current_setting('server_version_num')::int % 10000, current_setting('wal_level'),
			current_setting('max_replication_slots')::int, current_setting('max_wal_senders')::int, (SELECT count(*) FROM pg_replication_slots),
			current_setting('wal_block_size')::int, current_setting('synchronous_standby_names'),
			oid::regprocedure::text, has_function_privilege(oid, 'EXECUTE')
		FROM pg_proc
		WHERE proname = $1 AND pronamespace = 'pg_catalog'::regnamespace AND proargtypes[2] = 'text'::regtype`, emitMessage,
	).Scan(&s.role, &s.application, &s.Name, &s.Started, &s.Standby, &s.version, &s.minor, &level, &s.slots, &s.senders, &s.taken, &s.walPage, &standbys, &emitter, &mayNotify)
	switch {
	case err != nil:
		return s, fmt.Errorf("reading the server's settings: %w", err)
	case s.version < oldestVersion:
		return s, fmt.Errorf("the server is PostgreSQL %d, and a feed needs %d or later", s.version, oldestVersion)
	case s.Standby:
		return s, errors.New("the server is a standby: connect to the primary")
	case level != "logical":
		return s, fmt.Errorf("wal_level is %s; run this, and restart the server: ALTER SYSTEM SET wal_level = logical", level)
	case s.slots == 0:
		return s, s.noSlot()
	case !mayNotify:
		return s, fmt.Errorf("the role may not have the WAL flushed; run: GRANT EXECUTE ON FUNCTION %s TO %s", emitter, quote(s.role))
	}
	return s, s.checkStandbys(standbys)
}

// keepsOldPublications reports whether a sender may go on omitting a table that was published while a
// transaction wrote to it, even after that transaction. The releases of May 2025 have mended that.
func (s server) keepsOldPublications() bool {
	return s.minor < map[int]int{15: 13, 16: 9, 17: 5}[s.version]
}

var standbyName = regexp.MustCompile(`"(?:[^"]|"")*"|[^\s,()"]+`)

// checkStandbys refuses a synchronous_standby_names that the feed's own connection matches.
func (s server) checkStandbys(setting string) error {
	for _, name := range standbyName.FindAllString(setting, -1) {
		if strings.HasPrefix(name, `"`) {
			name = strings.ReplaceAll(name[1:len(name)-1], `""`, `"`)
		}
		if name == "*" {
			return errors.New("synchronous_standby_names has a *, so a cache would count as a standby that keeps commits safe; " +
				"name the real ones with ALTER SYSTEM SET synchronous_standby_names, and reload the configuration")
		}
		if strings.EqualFold(name, s.application) {
			return fmt.Errorf("synchronous_standby_names has the feed's application_name, %q, so a cache would count as a standby "+
				"that keeps commits safe; give the feed's connections another application_name", s.application)
		}
	}
	return nil
}

// spare is how many slots or senders an error proposes to add.
const spare = 10

func (s server) noSlot() error {
	return fmt.Errorf("no replication slot is free (pg_replication_slots lists them); "+
		"run this, and restart the server: ALTER SYSTEM SET max_replication_slots = %d", s.slots+spare)
}

// explain adds the remedy to a refusal of a replication connection or of a slot.
func (s server) explain(err error) error {
	refusal, ok := errors.AsType[*pgconn.PgError](err)
	if !ok {
		return err
	}
	switch refusal.Code {
	case insufficientPrivilege:
		return fmt.Errorf("%w; run: ALTER ROLE %s REPLICATION", err, quote(s.role))
	case tooManyConnections:
		return fmt.Errorf("%w; run this, and restart the server: ALTER SYSTEM SET max_wal_senders = %d", err, s.senders+spare)
	case limitExceeded:
		return fmt.Errorf("%w: %w", err, s.noSlot())
	}
	return err
}
