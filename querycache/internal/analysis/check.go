package analysis

import (
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/shoal/shoal/querycache/internal/tree"
)

// A Verdict says whether a statement's results can be cached.
type Verdict struct {
	// Refusal says why not, and what would change that. It has no constant of the statement.
	Refusal string
	// Effects is set if the statement might write, or change its session.
	Effects bool
	// TimeParameters are those, numbered from 0, that the server would read from the clock if their
	// text were 'now' or the like.
	TimeParameters []int
}

var knownNodes = strings.Fields(`
	QUERY RANGETBLENTRY RTEPERMISSIONINFO RANGETBLREF RANGETBLFUNCTION ALIAS FROMEXPR JOINEXPR TARGETENTRY SORTGROUPCLAUSE
	GROUPINGSET GROUPINGFUNC WINDOWCLAUSE WINDOWFUNC AGGREF COMMONTABLEEXPR CTESEARCHCLAUSE CTECYCLECLAUSE SETOPERATIONSTMT
	VAR CONST PARAM OPEXPR DISTINCTEXPR NULLIFEXPR SCALARARRAYOPEXPR BOOLEXPR SUBLINK FUNCEXPR NAMEDARGEXPR RELABELTYPE
	COERCEVIAIO ARRAYCOERCEEXPR CONVERTROWTYPEEXPR COLLATEEXPR CASEEXPR CASEWHEN CASETESTEXPR ARRAYEXPR ROWEXPR ROWCOMPAREEXPR
	COALESCEEXPR MINMAXEXPR NULLTEST BOOLEANTEST FIELDSELECT SUBSCRIPTINGREF
	JSONCONSTRUCTOREXPR JSONRETURNING JSONFORMAT JSONVALUEEXPR JSONISPREDICATE`)

// settingsOnly matches the built-in functions that are stable only because they read settings that
// are part of a result's key, or parts of the catalog that the cache watches.
var settingsOnly = regexp.MustCompile(`^(` + strings.Join(strings.Fields(`
	concat concat_ws format textanycat anytextcat array_to_string quote_literal quote_nullable length convert(_from|_to)?
	to_(char|date|timestamp|number) money numeric enum_(first|last|range)
	to_jsonb? (row|array)_to_json jsonb?_build_(array|object) jsonb?(_object)?_agg(_unique)?(_strict)?
	date time timestamp timestamptz make_timestamptz timezone extract date_(part|trunc|add|subtract) generate_series overlaps in_range
	timestamptz_(pl|mi)_interval interval_pl_timestamptz (date|timestamp|timestamptz)_(eq|ne|lt|le|gt|ge|cmp)_(date|timestamp|timestamptz)
	(jsonb?_)?to_tsvector (plain|phrase|websearch_)?to_tsquery ts_headline ts_match_t[tq]`), "|") + `)$`)

// Check decides whether the statement's results can be cached.
func (s *Statement) Check(f *Facts) (v Verdict) {
	for _, n := range s.nodes {
		s.checkNode(&v, f, n)
	}
	for _, oid := range s.Tables {
		v.checkTable(oid, f.Tables[oid])
	}
	for _, oid := range s.functions {
		v.checkFunction(f.Functions[oid])
	}
	for _, oid := range s.operators {
		v.checkFunction(f.Functions[f.Operators[oid].Function])
	}
	for _, oid := range s.types {
		if t, found := f.Types[oid]; !found || t.Unsupported != "" {
			v.refuseEffects("it uses the type %s, whose text can change with no write", t.Unsupported)
		}
	}
	return v
}

func (v *Verdict) refuse(format string, names ...any) {
	if v.Refusal == "" {
		v.Refusal = fmt.Sprintf(format, names...)
	}
}

func (v *Verdict) refuseEffects(format string, names ...any) {
	v.refuse(format, names...)
	v.Effects = true
}

const passTheTime = "; pass the time as an argument, rounded so that it repeats"

func (s *Statement) checkNode(v *Verdict, f *Facts, n *tree.Node) {
	switch tag := n.Tag(); {
	case tag == "QUERY" && n.Int("commandType") != commandSelect:
		v.refuseEffects("it writes")
	case tag == "QUERY" && n.Field("rowMarks") != nil:
		v.refuseEffects("it locks rows")
	case tag == "RANGETBLENTRY":
		v.checkEntry(n)
	case tag == "VAR" && n.Int("varattno") < 0:
		v.refuse("it reads a system column, which changes with no write")
	case tag == "CONST" && f.Types[OID(n.Int("consttype"))].Time && s.masked.MayNameClock:
		v.refuse("it may have a time such as 'now' or 'today'" + passTheTime)
	case tag == "PARAM" && n.Int("paramkind") == paramExternal:
		t := f.Types[OID(n.Int("paramtype"))]
		if t.Time {
			v.TimeParameters = append(v.TimeParameters, int(n.Int("paramid"))-1)
		}
		v.checkInput(t)
	case tag == "COERCEVIAIO":
		t := f.Types[OID(n.Int("resulttype"))]
		if t.Time {
			v.refuse("it casts text to a time, and the text could be 'now'; use to_timestamp or to_date")
		}
		v.checkInput(t)
	case tag == "COERCETODOMAIN":
		v.checkInput(dataType{Domain: true})
	case tag == "SQLVALUEFUNCTION":
		v.refuse("it reads the clock or the session, as current_date and current_user do; pass the value as an argument")
	case !slices.Contains(knownNodes, tag):
		v.refuseEffects("it has a construct that the cache does not know: %s", tag)
	}
}

func (v *Verdict) checkInput(t dataType) {
	if t.Domain {
		v.refuseEffects("it makes a value of a domain, whose constraints can do anything; use the base type")
	}
}

func (v *Verdict) checkEntry(n *tree.Node) {
	if kind := n.Int("rtekind"); !slices.Contains([]int64{entryRelation, entrySubquery, entryJoin, entryFunction, entryValues, entryCTE, entryGroup}, kind) {
		v.refuseEffects("its FROM has a construct that the cache does not know")
	}
	if n.Field("securityQuals") != nil {
		v.refuse("row security applies to it, and a policy can read anything")
	}
}

func (v *Verdict) checkTable(oid OID, t *table) {
	switch {
	case t == nil:
		v.refuseEffects("it reads a table that has been dropped")
	case t.Kind == "f":
		v.refuseEffects("it reads the foreign table %s", t.Name)
	case oid < firstUserOID:
		v.refuse("it reads the catalog %s", t.Name)
	case t.Kind != "r" && t.Kind != "p":
		v.refuse("it reads %s, a sequence or materialized view, whose changes are not in the log", t.Name)
	case !t.Permanent:
		v.refuse("it reads %s, a temporary or unlogged table, whose changes are not in the log", t.Name)
	}
}

func (v *Verdict) checkFunction(f function) {
	switch {
	case !f.Known:
		v.refuseEffects("it calls %s, which is not built in and could read or write anything; write its body into the statement or a view", f.Name)
	case f.Volatility == "v":
		v.refuseEffects("it calls %s, which is volatile", f.Name)
	case f.Name == "now" || strings.HasSuffix(f.Name, "_timestamp") && f.Volatility == "s" && !settingsOnly.MatchString(f.Name):
		v.refuse("it calls %s"+passTheTime, f.Name)
	case f.Volatility != "i" && !settingsOnly.MatchString(f.Name):
		v.refuse("it calls %s, whose result can change with no write; pass the value as an argument", f.Name)
	}
}
