package postgres

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/jackc/pgx/v5/pgtype"

	"github.com/shoal/shoal/internal/pgschema"
	"github.com/shoal/shoal/internal/sqltable"
)

// enums is one family, since a migration often replaces one by another. Any other is a list of OIDs in SQL.
const enums sqltable.Family = "enums"

var builtInFamilies = [][]uint32{
	{pgtype.Int2OID, pgtype.Int4OID, pgtype.Int8OID},
	{pgtype.Float4OID, pgtype.Float8OID},
	{pgtype.TextOID, pgtype.VarcharOID},
	{pgtype.JSONOID, pgtype.JSONBOID},
}

func familyOf(p pgschema.Column) sqltable.Family {
	if p.Enum != "" {
		return enums
	}
	oids := []uint32{p.TypeOID}
	if i := slices.IndexFunc(builtInFamilies, func(f []uint32) bool { return slices.Contains(f, p.TypeOID) }); i >= 0 {
		oids = builtInFamilies[i]
	}
	var texts []string
	for _, oid := range oids {
		texts = append(texts, strconv.FormatUint(uint64(oid), 10))
	}
	return sqltable.Family(strings.Join(texts, ", "))
}

// guardType wraps the SQL that gives a value's text. SQL can raise an error only by a failed cast.
func guardType(c sqltable.Column, value, text string) string {
	if c.Family == sqltable.Unpinned {
		return text
	}
	actual := "pg_typeof(" + value + ")::oid"
	holds := actual + " IN (" + string(c.Family) + ")"
	if c.Family == enums {
		holds = fmt.Sprintf("%[1]s = %[2]d OR EXISTS (SELECT FROM pg_enum WHERE enumtypid = %[1]s)", actual, c.Type.(*columnType).TypeOID)
	}
	message := pgschema.Literal(`column "` + c.Name + `" ` + sqltable.ErrRetyped.Error() + ". It is now ")
	return "CASE WHEN " + holds + " THEN " + text + " ELSE (" + message + " || pg_typeof(" + value + "))::int::text END"
}
