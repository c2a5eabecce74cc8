package sqlite

import (
	"context"
	"database/sql"
	"slices"

	"github.com/shoal/shoal/internal/relation"
	"github.com/shoal/shoal/internal/sqltable"
)

// A triggerGraph is what triggers and foreign keys can change: the edges from each table or view.
type triggerGraph map[relation.Name][]triggerEdge

// A triggerEdge says that an event on one table may cause events on another.
type triggerEdge struct {
	on     sqltable.Event
	target relation.Name
	causes sqltable.Event
}

func relationName(name string) relation.Name { return relation.Name(sqltable.LowerASCII(name)) }

func (g triggerGraph) readTriggers(ctx context.Context, c sqltable.Conn, schema string) error {
	query := "SELECT tbl_name, sql FROM " + schema + ".sqlite_schema WHERE type = 'trigger'"
	return sqltable.EachRow(ctx, c, query, nil, func(rows *sql.Rows) error {
		var table, text string
		if err := rows.Scan(&table, &text); err != nil {
			return err
		}
		from := relationName(table)
		g[from] = append(g[from], parseTrigger(sqltable.Tokenize(tokens, text))...)
		return nil
	})
}

// parseTrigger relies on INSERT, DELETE, UPDATE and INTO being words that no name can be without quotes.
func parseTrigger(p sqltable.Phrase) (edges []triggerEdge) {
	var on sqltable.Event
	for i, t := range p {
		rest := p[i+1:]
		add := func(target sqltable.Phrase, causes sqltable.Event) {
			if len(target) > 0 && !target[0].Is("SET") { // as follows the DO UPDATE of an upsert
				edges = append(edges, triggerEdge{on, relationName(target[0].Text()), causes})
			}
		}
		switch {
		case on == 0 && t.Is("INSERT"):
			on = sqltable.OnInsert
		case on == 0 && t.Is("DELETE"):
			on = sqltable.OnDelete
		case on == 0 && t.Is("UPDATE"):
			on = sqltable.OnUpdate
		case t.Is("INTO"):
			add(rest, sqltable.OnAny) // it may replace or update a row
		case t.Is("DELETE"):
			add(rest[1:], sqltable.OnDelete)
		case t.Is("UPDATE") && rest[0].Is("OR"):
			add(rest[2:], sqltable.OnUpdate|sqltable.OnDelete)
		case t.Is("UPDATE"):
			add(rest, sqltable.OnUpdate)
		}
	}
	return edges
}

func (g triggerGraph) readForeignKeys(ctx context.Context, c sqltable.Conn) error {
	query := `
		SELECT k."table", s.name, k.on_update, k.on_delete FROM main.sqlite_schema s, pragma_foreign_key_list(s.name, 'main') k
		WHERE s.type = 'table' AND k.seq = 0`
	return sqltable.EachRow(ctx, c, query, nil, func(rows *sql.Rows) error {
		var parent, child, onUpdateDo, onDeleteDo string
		if err := rows.Scan(&parent, &child, &onUpdateDo, &onDeleteDo); err != nil {
			return err
		}
		add := func(on sqltable.Event, action string) {
			edge := triggerEdge{on, relationName(child), sqltable.OnUpdate}
			switch action {
			case "NO ACTION", "RESTRICT":
				return
			case "CASCADE":
				edge.causes = on
			}
			g[relationName(parent)] = append(g[relationName(parent)], edge)
		}
		add(sqltable.OnUpdate, onUpdateDo)
		add(sqltable.OnDelete, onDeleteDo)
		return nil
	})
}

// reach returns the events that an event on a table may cause, on that table too. more may be nil.
func (g triggerGraph) reach(from relation.Name, e sqltable.Event, more triggerGraph) map[relation.Name]sqltable.Event {
	reached := map[relation.Name]sqltable.Event{}
	var follow func(relation.Name, sqltable.Event)
	follow = func(name relation.Name, events sqltable.Event) {
		for _, edge := range slices.Concat(g[name], more[name]) {
			if fresh := edge.causes &^ reached[edge.target]; edge.on&events != 0 && fresh != 0 {
				reached[edge.target] |= fresh
				follow(edge.target, fresh)
			}
		}
	}
	follow(from, e)
	return reached
}
