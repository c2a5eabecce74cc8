package intercept

import "strings"

// An Activity says what a session has read of the configuration and the catalog, and which transactions have ended.
type Activity struct {
	Configured       string // when it last loaded the configuration
	blocks, snapshot string // either is empty if the server cannot tell
}

// ConfiguredSQL is the expression for [Activity.Configured].
const ConfiguredSQL = "pg_catalog.pg_conf_load_time()"

// ActivitySQL is the columns of an [Activity].
var ActivitySQL = ConfiguredSQL + `,
	CASE WHEN pg_catalog.current_setting('track_counts')::pg_catalog.bool THEN ` + blocksReadSQL() + ` END,
	CASE WHEN pg_catalog.current_setting('transaction_isolation') OPERATOR(pg_catalog.=) 'read committed' THEN pg_catalog.pg_current_snapshot() END`

// blocksReadSQL counts the reads of the catalogs in which the server looks up the parts of a statement.
func blocksReadSQL() string {
	var counts []string
	for catalog := range strings.FieldsSeq(`pg_class pg_type pg_collation pg_proc pg_operator pg_cast pg_opclass pg_ts_config pg_ts_config_map
		pg_authid pg_auth_members`) {
		counts = append(counts, "pg_catalog.pg_stat_get_xact_blocks_fetched('pg_catalog."+catalog+"'::pg_catalog.regclass)")
	}
	return strings.Join(counts, " OPERATOR(pg_catalog.+) ")
}

var activityProbe = &Own{slot: 2, text: "SELECT " + ActivitySQL}

// ActivityOf takes the values of [ActivitySQL].
func ActivityOf(values [][]byte) Activity {
	return Activity{string(values[0]), string(values[1]), string(values[2])}
}

// SameCatalog reports whether the statements up to a later activity of the same transaction have used the catalog as
// it was at this one. They have if they found all that they needed in the session's caches, or if nobody committed.
func (a Activity) SameCatalog(later Activity) bool {
	return a.blocks != "" && a.blocks == later.blocks || a.snapshot != "" && a.snapshot == later.snapshot
}
