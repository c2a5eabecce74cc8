// Package analysis decides, from the tree that PostgreSQL has made of a statement, whether its results
// can be cached, and which changes drop them. The server has resolved the names, expanded the views
// and applied row security. What the package does not know is refused.
package analysis

import (
	"slices"
	"strings"

	"github.com/shoal/shoal/querycache/internal/sqltext"
	"github.com/shoal/shoal/querycache/internal/tree"
)

// Values of the enums in a tree, which are the same from PostgreSQL 15 to 18.
const (
	commandSelect = 1

	entryRelation, entrySubquery, entryJoin, entryFunction, entryValues, entryCTE, entryGroup = 0, 1, 2, 3, 5, 6, 9

	joinInner, joinLeft, joinFull, joinRight = 0, 1, 2, 3

	testIsNull, testIsNotNull = 0, 1

	linkExists, linkAny, linkScalar = 0, 2, 4

	paramExternal, paramSublink = 0, 2
)

// A Statement is a query tree, and the objects that it names.
type Statement struct {
	// Tables are the relations that it reads, also through its Views.
	Tables, Views []OID

	masked sqltext.Masked
	query  *tree.Node
	nodes  []*tree.Node

	functions, operators, types, collations []OID
}

// Read takes a statement, and the list of queries that the server has rewritten it to.
func Read(masked sqltext.Masked, rewritten string) (*Statement, error) {
	queries, err := tree.Parse(rewritten)
	if err != nil {
		return nil, err
	}
	if len(queries.Items()) != 1 || queries.Item(1).Tag() != "QUERY" {
		return nil, tree.ErrMalformed
	}
	s := &Statement{masked: masked, query: queries.Item(1)}
	s.collect(s.query, false)
	for _, oids := range []*[]OID{&s.Tables, &s.Views, &s.functions, &s.operators, &s.types, &s.collations} {
		slices.Sort(*oids)
		*oids = slices.Compact(*oids)
	}
	return s, nil
}

var (
	functionFields  = strings.Fields("funcid aggfnoid winfnoid startInRangeFunc endInRangeFunc")
	operatorFields  = strings.Fields("opno opnos eqop sortop cycle_mark_neop")
	collationFields = strings.Fields("collOid collation")
	typeFields      = strings.Fields("vartype consttype paramtype funcresulttype opresulttype resulttype aggtype wintype typid row_typeid array_typeid")
)

func (s *Statement) collect(n *tree.Node, merged bool) {
	s.nodes = append(s.nodes, n)
	merged = merged || mayBeMerged(n)
	if merged {
		delete(s.masked.Constants, sqltext.Location(n.Int("location")))
	}
	if isTable(n) {
		s.Tables = append(s.Tables, OID(n.Int("relid")))
	} else if n.Tag() == "RANGETBLENTRY" && n.Int("relid") > 0 {
		s.Views = append(s.Views, OID(n.Int("relid")))
	}
	s.functions = appendOIDs(s.functions, n, functionFields)
	s.operators = appendOIDs(s.operators, n, operatorFields)
	s.types = appendOIDs(s.types, n, typeFields)
	s.collations = appendOIDs(s.collations, n, collationFields)
	for child := range n.Children() {
		s.collect(child, merged)
	}
}

// mayBeMerged reports whether a node may stand for several parts of the statement. The server keeps one copy of equal
// windows, and of equal expressions to sort or group by. Parts that differ only in their constants are equal once
// they are masked, so no constant below such a node can be a key.
func mayBeMerged(n *tree.Node) bool {
	return n.Int("ressortgroupref") > 0 || n.Tag() == "WINDOWCLAUSE" || n.Int("rtekind") == entryGroup
}

// isTable is false for the entries that stand for a view itself, which are only there for its privileges.
func isTable(n *tree.Node) bool {
	return n.Tag() == "RANGETBLENTRY" && n.Int("rtekind") == entryRelation && n.Field("relkind").Token() != "v"
}

func appendOIDs(oids []OID, n *tree.Node, fields []string) []OID {
	for _, name := range fields {
		field := n.Field(name)
		for _, item := range append([]*tree.Node{field}, field.Items()...) {
			if oid := item.Number(); oid > 0 {
				oids = append(oids, OID(oid))
			}
		}
	}
	return oids
}
