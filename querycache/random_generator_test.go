package querycache_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
)

// A generator makes schemas, statements and writes. Every relation has the columns id, a, b and s, and the
// values are few, so that conditions often match. Statements take two integers, an array and a text.
type generator struct {
	*rand.Rand
	relations []string // tables, views, and the CTEs in scope
	aliases   int
}

const randomTables = 4

func (g *generator) of(choices ...string) string { return choices[g.IntN(len(choices))] }
func (g *generator) table() string               { return fmt.Sprint("t", g.IntN(randomTables)) }
func (g *generator) number() string              { return fmt.Sprint(g.IntN(6)) }
func (g *generator) id() string                  { return fmt.Sprint(g.IntN(12)) }
func (g *generator) word() string                { return g.of("ab", "Ab", "AB", "cd", "é", "É") }

func (g *generator) schema() (scripts []string) {
	for i := range randomTables {
		script := fmt.Sprintf(`CREATE TABLE $t (id %s NOT NULL, a int NOT NULL, b %s, s %s, PRIMARY KEY (%s))`,
			g.of("int", "bigint"), g.of("smallint", "bigint"), g.of("text", "varchar(9)"), g.of("id", "id", "a, id"))
		script += g.of(``, `; ALTER TABLE $t REPLICA IDENTITY FULL`, `; CREATE INDEX ON $t (b)`, ` PARTITION BY HASH (id);
			CREATE TABLE $t_0 PARTITION OF $t FOR VALUES WITH (modulus 2, remainder 0);
			CREATE TABLE $t_1 PARTITION OF $t FOR VALUES WITH (modulus 2, remainder 1)`+g.of(``, `; ALTER TABLE $t_1 REPLICA IDENTITY FULL`))
		g.relations = append(g.relations, fmt.Sprint("t", i))
		scripts = append(scripts, strings.ReplaceAll(script, "$t", g.relations[i]))
	}
	for range 8 * randomTables {
		scripts = append(scripts, g.insert())
	}
	scripts = append(scripts, g.view(), g.of("ANALYZE", ""), `CREATE PUBLICATION shoal FOR ALL TABLES`)
	g.relations = append(g.relations, "v")
	return scripts
}

func (g *generator) view() string {
	tables := generator{Rand: g.Rand, relations: g.relations[:randomTables]}
	constants := strings.NewReplacer("$1", g.number(), "$2", g.number(), "$3", "'{1,2}'", "$4", "'ab'")
	return `CREATE OR REPLACE VIEW v AS SELECT id::bigint, a::int, b::bigint, s::text FROM (` + constants.Replace(tables.query(1, nil)) + `) q`
}

func (g *generator) insert() string {
	return fmt.Sprintf(`INSERT INTO %s (id, a, b, s) VALUES (%s, %s, %s, '%s') ON CONFLICT DO NOTHING`, g.table(), g.id(), g.number(), g.of(g.number(), g.number(), "NULL"), g.word())
}

// write may break a primary key.
func (g *generator) write() string {
	where := " WHERE " + g.of("id = "+g.id(), "id = "+g.id(), "b = "+g.number())
	set := g.of("a = "+g.number(), "b = "+g.number(), "b = NULL", "id = "+g.id(), "s = '"+g.word()+"'")
	return g.of(g.insert(), g.insert(), g.insert(), "UPDATE "+g.table()+" SET "+set+where, "UPDATE "+g.table()+" SET "+set+where, "DELETE FROM "+g.table()+where)
}

// transaction changes one row several times, or has two rows swap their ids.
func (g *generator) transaction() string {
	table, id, other := g.table(), g.id(), g.id()
	update := func(set, id string) string { return "UPDATE " + table + " SET " + set + " WHERE id = " + id + "; " }
	return g.of(
		update("id = -1", id)+update("id = "+id, other)+update("id = "+other, "-1"),
		update("a = "+g.number(), id)+update("b = "+g.number(), id)+update("a = "+g.number(), id),
		fmt.Sprintf("DELETE FROM %s WHERE id = %s; INSERT INTO %[1]s (id, a, b, s) VALUES (%[2]s, %s, %s, 'ab'); ", table, id, g.number(), g.number()),
	) + g.write()
}

// migration may fail.
func (g *generator) migration() string {
	return strings.ReplaceAll(g.of(
		g.view(), `ALTER TABLE $t REPLICA IDENTITY `+g.of("FULL", "DEFAULT"), `ALTER TABLE $t ADD extra int DEFAULT 1`, `ALTER TABLE $t DROP extra`,
		`ALTER TABLE $t RENAME a TO x; ALTER TABLE $t RENAME id TO a; ALTER TABLE $t RENAME x TO id`,
		`ALTER TABLE $t ALTER a TYPE int USING (a + 1) % 6`, `TRUNCATE $t`, `VACUUM FULL $t`, `ANALYZE $t`,
	), "$t", g.table())
}

// statement mentions each parameter, so that each has a type.
func (g *generator) statement() string {
	const outermost = "SELECT id::bigint, a::bigint, b::bigint, s::text, $1::int, $2::bigint, $3::int[], $4::text FROM (%s) q ORDER BY 1, 2, 3, 4"
	if g.IntN(3) == 0 {
		return fmt.Sprintf(outermost, g.chain())
	}
	with := ""
	if g.IntN(4) == 0 {
		with = "WITH c AS (" + g.query(1, nil) + ") "
		g.relations = append(g.relations, "c", "c")
		defer func() { g.relations = g.relations[:len(g.relations)-2] }()
	}
	return with + fmt.Sprintf(outermost, g.query(2, nil))
}

// chain returns a query in which each table is limited by the one before it, and each row shows in the result.
// Few of the other queries are so, and only these have keys that later misses take from the log.
func (g *generator) chain() string {
	limit := func() string {
		return g.column([]string{"r"}) + g.of(" = $1::int", " = $2::bigint", " = ANY($3::int[])")
	}
	first := "SELECT id, a, b, s FROM " + g.table() + " r WHERE " + g.of(limit(), limit(), limit()+" OR "+limit(), limit()+" AND b IS NOT NULL")
	ctes, all := []string{"c0 AS (" + first + ")"}, []string{"TABLE c0"}
	for i := range g.IntN(3) {
		in := func(columns, of string) string { return fmt.Sprintf("(%s) IN (SELECT %s FROM c%d)", columns, of, i) }
		one := func() string { return in(g.of("id", "a", "b"), g.of("id", "a", "b")) }
		where := g.of(one(), one(), in("s", "s"), in("a, b", "b, a"), one()+" AND "+one(), one()+" OR "+g.of(one(), limit()))
		ctes = append(ctes, fmt.Sprintf("c%d AS (SELECT id, a, b, s FROM %s r WHERE %s)", i+1, g.table(), where))
		all = append(all, fmt.Sprint("TABLE c", i+1))
	}
	return "WITH " + strings.Join(ctes, ", ") + " " + strings.Join(all, " UNION ALL ")
}

// query may refer to the aliases of the queries around it.
func (g *generator) query(depth int, outer []string) string {
	from, aliases := g.from(depth, outer)
	var conditions []string
	for range g.IntN(3) + min(1, len(outer)+depth/2) {
		conditions = append(conditions, g.condition(depth, aliases, outer))
	}
	if len(conditions) > 0 {
		from += " WHERE " + strings.Join(conditions, " AND ")
	}
	id, a, b, s := g.of(aliases...)+".id", g.column(aliases), g.column(aliases), g.of(aliases...)+".s"
	if depth > 0 && g.IntN(8) == 0 {
		b = "(SELECT max(b) FROM (" + g.query(depth-1, append(aliases, outer...)) + ") m)"
	}
	plain := fmt.Sprintf("%s AS id, %s AS a, %s AS b, %s AS s FROM %s", id, a, b, s, from)
	switch g.IntN(16) {
	case 0:
		return "SELECT " + plain + " ORDER BY 1, 2, 3, 4 " + g.of("LIMIT 2", "OFFSET 1")
	case 1:
		return "SELECT " + g.of("DISTINCT ", "DISTINCT ON (2) ") + plain + " ORDER BY 2, 1, 3, 4"
	case 2, 3:
		return fmt.Sprintf("SELECT count(*) AS id, %s AS a, min(%s) AS b, max(%s) AS s FROM %s GROUP BY %s", a, id, s, from, g.of(a, a, "ROLLUP ("+a+")"))
	case 4:
		return fmt.Sprintf("SELECT count(*) AS id, max(%s) AS a, min(%s) AS b, max(%s) AS s FROM %s", a, id, s, from)
	case 5:
		return fmt.Sprintf("SELECT %s AS id, %s AS a, rank() OVER (ORDER BY %[1]s) AS b, %[3]s AS s FROM %[4]s", id, a, s, from)
	case 6, 7:
		return "SELECT " + plain + g.of(" UNION ", " UNION ALL ", " EXCEPT ", " INTERSECT ") + "(" + g.query(0, outer) + ")"
	}
	return "SELECT " + plain
}

func (g *generator) from(depth int, outer []string) (sql string, aliases []string) {
	for i := range 1 + g.IntN(depth+1) {
		g.aliases++
		alias, item := fmt.Sprint("r", g.aliases), g.of(g.relations...)
		join := g.of(" JOIN ", " JOIN ", " JOIN ", " LEFT JOIN ", " LEFT JOIN ", " RIGHT JOIN ", " FULL JOIN ")
		switch choice := g.IntN(8); {
		case depth > 0 && choice == 0 && (join == " JOIN " || join == " LEFT JOIN "):
			item = "LATERAL (" + g.query(depth-1, append(aliases, outer...)) + ")"
		case depth > 0 && choice <= 2:
			item = "(" + g.query(depth-1, outer) + ")"
		}
		if i == 0 {
			sql, aliases = item+" "+alias, []string{alias}
			continue
		}
		sql += join + item + " " + alias + " ON " + g.column([]string{alias}) + " = " + g.column(aliases)
		aliases = append(aliases, alias)
		if g.IntN(3) == 0 {
			sql += " AND " + g.condition(depth-1, aliases, outer)
		}
	}
	return sql, aliases
}

func (g *generator) column(aliases []string) string {
	return g.of(aliases...) + g.of(".id", ".a", ".b")
}

func (g *generator) condition(depth int, aliases, outer []string) string {
	column, text := g.column(aliases), g.of(aliases...)+".s"
	all := slices.Concat(aliases, outer)
	switch choice := g.IntN(14); {
	case len(outer) > 0 && choice < 5:
		return column + " = " + g.column(outer)
	case choice == 12:
		return "(" + g.condition(depth, aliases, outer) + " OR " + g.condition(depth, aliases, outer) + g.of(")", " AND "+column+" IS NULL)")
	case choice == 13:
		return column + " = $1::int AND " + g.of(all...) + g.of(".b IS NULL", ".b IS NOT NULL")
	case depth > 0 && choice == 5:
		return g.of("", "", "NOT ") + "EXISTS (" + g.query(depth-1, all) + ")"
	case depth > 0 && choice == 6:
		return "(" + column + ", " + text + ") " + g.of("IN", "IN", "NOT IN") + " (SELECT a, s FROM (" + g.query(depth-1, nil) + ") i)"
	case depth > 0 && choice == 7:
		return column + g.of(" IN ", " IN ", " NOT IN ", " = ") + "(SELECT b FROM (" + g.query(depth-1, outer) + ") i ORDER BY 1 LIMIT 1)"
	case depth > 0 && choice == 8:
		return column + " IN (SELECT " + g.of("a", "b") + " FROM " + g.of(g.relations...) + g.of(")", " WHERE id = $2::bigint)")
	}
	return g.of(
		column+" = $1::int", column+" = $1::int", "$2::bigint = "+column, column+" = ANY($3::int[])", column+" IN ($1::int, 3)", column+" = "+g.number(),
		text+" = $4::text", "lower("+text+") = lower($4::text)", text+" = 'ab'", column+" = "+g.column(all), g.column(all)+" = $1::int",
		column+" IN (SELECT unnest($3::int[]))", column+" IS NULL", column+" > $1::int", "("+column+" = $1::int OR "+text+" = $4::text)", "NOT "+column+" = $1::int",
	)
}
