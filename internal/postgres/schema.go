package postgres

import (
	"fmt"
	"hash/fnv"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/shoal/shoal/internal/relation"
	"github.com/shoal/shoal/internal/sqltable"
)

// A table is what the catalog says of one, or of something else that can be selected from. It never changes.
type table struct {
	qualifiedName
	OID       uint32
	Visible   bool   // the search path finds it by Name alone
	Partition bool   // it is part of a partitioned table
	Unfit     string // what it is, if not a table
	read      time.Time

	Details *struct {
		Partitioned bool // its rows are in other relations
		Ancestors   []qualifiedName
		Inherited   bool // other tables inherit from it
		Unreadable  bool
		HasPolicies bool // row security is on, whether or not it applies
		RowSecurity bool // see [RowSecuritySQL]
		Defers      bool // a write may leave a constraint to be checked by its commit
		// Ambiguous is set if the session has set its own search path, and another schema has a table
		// of this name. Another session of the pool may then mean that one by Name.
		Ambiguous bool

		Columns []struct {
			sqltable.Column
			Type columnType
		}
		Indexes []struct {
			sqltable.Index
			Unfit string // why it cannot serve
		}
	}
}

// A syntax is that of one table, under one of its names.
type syntax struct {
	*table
	dialect      *dialect
	bySearchPath bool
	state        *guardState
}

var tokens = regexp.MustCompile(sqltable.TokenPattern)

func (d *dialect) define(name string, t *table, bySearchPath bool) *sqltable.Definition {
	d.notePartition(t)
	own := &syntax{t, d, bySearchPath, d.guardState(t.OID)}
	own.state.hasPolicies.Store(t.Details.HasPolicies)
	def := &sqltable.Definition{
		SQLName: name, ListedName: d.CanonicalName(name), Relation: t.relation(), ID: t.OID, Unreadable: t.Details.Unreadable,
		Syntax: own, Update: "UPDATE", Insert: "INSERT", Values: "OVERRIDING SYSTEM VALUE VALUES", Tokens: tokens, Declared: true, NullsLast: true,
	}
	signature := fnv.New64a()
	for _, c := range t.Details.Columns {
		_, _ = fmt.Fprintf(signature, "%q %d %d %t %t %q", c.Name, c.Type.OID, c.Type.Modifier, c.Nullable, c.Generated, c.Type.Labels) // a hash takes all
		def.Columns = append(def.Columns, c.Type.complete(c.Column))
	}
	def.Signature = strconv.FormatUint(signature.Sum64(), 16)
	// A prepared statement keeps the types of its parameters, and the driver finds it
	// by its text. So the text must change when the types do.
	def.From = string(def.Relation) + " /* " + def.Signature + " */"
	for _, ix := range t.Details.Indexes {
		if ix.Unfit == "" {
			def.AddIndex(ix.Index)
		} else {
			def.Unusable = append(def.Unusable, sqltable.UnusableIndex{Name: ix.Name, Reason: ix.Unfit})
		}
	}
	def.FindIdentity()

	// A row that has no identity is found by its place, which holds for as long as it is locked and not updated.
	def.Locator = slices.Clone(def.Identity)
	if len(def.Locator) == 0 {
		def.Locator = append(def.Locator, systemColumn("ctid"))
	}
	if t.Details.Partitioned {
		def.Locator = append(def.Locator, systemColumn("tableoid"))
	}
	return def
}

func systemColumn(name string) sqltable.Column {
	return columnType{}.complete(sqltable.Column{Column: relation.Column{Name: name}})
}

func (s *syntax) CreateIndexSQL(t *sqltable.Table) string {
	lead := "CREATE INDEX CONCURRENTLY ON "
	if s.Details.Partitioned {
		lead = "CREATE INDEX ON " // the other is not allowed there
	}
	var terms []string
	for _, c := range t.Address {
		if c.Sort != c.Equal {
			break // an index has no use for a key column that is sorted by its text, or for those after it
		}
		term := c.Quoted
		if c.Lower {
			term = "lower(" + term + ")"
		}
		if c.SortCollate != "" {
			term += ` COLLATE "C"`
		}
		if c.Desc {
			term += " DESC"
		}
		terms = append(terms, term)
	}
	return lead + string(t.Relation) + " (" + strings.Join(terms, ", ") + ")"
}
