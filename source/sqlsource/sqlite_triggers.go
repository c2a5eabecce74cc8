package sqlsource

import (
	"context"
	"slices"

	"github.com/shoal/shoal/internal/relation"
)

// A triggerGraph is what the triggers and foreign keys of one version of the schema can change.
// It never changes.
type triggerGraph struct {
	version int64
	edges   triggerEdges
}

// triggerEdges has the edges from each table or view.
type triggerEdges map[relation.Name][]triggerEdge

// A triggerEdge says that an event on one table may cause events on another.
type triggerEdge struct {
	on     event
	target relation.Name
	causes event
}

func sqliteName(name string) relation.Name { return relation.Name(lowerASCII(name)) }

func readTriggerGraph(ctx context.Context, c conn, version int64) (*triggerGraph, error) {
	g := &triggerGraph{version, triggerEdges{}}
	if err := g.edges.readTriggers(ctx, c, "main"); err != nil {
		return nil, err
	}
	return g, g.edges.readForeignKeys(ctx, c)
}

func (edges triggerEdges) readTriggers(ctx context.Context, c conn, schema string) error {
	rows, err := c.QueryContext(ctx, "SELECT tbl_name, sql FROM "+schema+".sqlite_schema WHERE type = 'trigger'")
	return eachRow(rows, err, func() error {
		var table, text string
		if err := rows.Scan(&table, &text); err != nil {
			return err
		}
		from := sqliteName(table)
		edges[from] = append(edges[from], parseTrigger(tokenize(sqliteTokens, text))...)
		return nil
	})
}

// parseTrigger relies on INSERT, DELETE, UPDATE and INTO being words that no name can be without quotes.
func parseTrigger(p phrase) (edges []triggerEdge) {
	var on event
	for i, t := range p {
		rest := p[i+1:]
		add := func(target phrase, causes event) {
			if len(target) > 0 && !target[0].is("SET") { // as follows the DO UPDATE of an upsert
				edges = append(edges, triggerEdge{on, sqliteName(target[0].text()), causes})
			}
		}
		switch {
		case on == 0 && t.is("INSERT"):
			on = onInsert
		case on == 0 && t.is("DELETE"):
			on = onDelete
		case on == 0 && t.is("UPDATE"):
			on = onUpdate
		case t.is("INTO"):
			add(rest, onAny) // it may replace or update a row
		case t.is("DELETE"):
			add(rest[1:], onDelete)
		case t.is("UPDATE") && rest[0].is("OR"):
			add(rest[2:], onUpdate|onDelete)
		case t.is("UPDATE"):
			add(rest, onUpdate)
		}
	}
	return edges
}

func (edges triggerEdges) readForeignKeys(ctx context.Context, c conn) error {
	rows, err := c.QueryContext(ctx, `
		SELECT k."table", s.name, k.on_update, k.on_delete FROM main.sqlite_schema s, pragma_foreign_key_list(s.name, 'main') k
		WHERE s.type = 'table' AND k.seq = 0`)
	return eachRow(rows, err, func() error {
		var parent, child, onUpdateDo, onDeleteDo string
		if err := rows.Scan(&parent, &child, &onUpdateDo, &onDeleteDo); err != nil {
			return err
		}
		add := func(on event, action string) {
			edge := triggerEdge{on, sqliteName(child), onUpdate}
			switch action {
			case "NO ACTION", "RESTRICT":
				return
			case "CASCADE":
				edge.causes = on
			}
			edges[sqliteName(parent)] = append(edges[sqliteName(parent)], edge)
		}
		add(onUpdate, onUpdateDo)
		add(onDelete, onDeleteDo)
		return nil
	})
}

// reach returns the events that an event on a table may cause, on that table too. more may be nil.
func (g *triggerGraph) reach(from relation.Name, e event, more triggerEdges) map[relation.Name]event {
	reached := map[relation.Name]event{}
	var follow func(relation.Name, event)
	follow = func(name relation.Name, events event) {
		for _, edge := range slices.Concat(g.edges[name], more[name]) {
			if fresh := edge.causes &^ reached[edge.target]; edge.on&events != 0 && fresh != 0 {
				reached[edge.target] |= fresh
				follow(edge.target, fresh)
			}
		}
	}
	follow(from, e)
	return reached
}
