// This program is compiled with the code that --paths prints. It reads each row of a table
// through each path, and prints how many it has found.
package main

import (
	"context"
	"database/sql"
	"encoding/json"
	"fmt"
	"log"
	"os"
	"reflect"
	"strings"

	_ "github.com/jackc/pgx/v5/stdlib"
	_ "modernc.org/sqlite"

	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/rowcache/typed"
	"github.com/shoal/shoal/source/sqlsource"
)

var ctx = context.Background()

// partitions has the columns of each path's partition, by its name in Go.
var partitions map[string][]string

func must[T any](v T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return v
}

func connect(driver, dsn string) (*rowcache.Cache, *sqlsource.Source) {
	return must(rowcache.New(rowcache.Options{Memory: 8 << 20})), must(sqlsource.Open(ctx, must(sql.Open(driver, dsn)), sqlsource.Options{}))
}

func main() {
	must(0, json.NewDecoder(os.Stdin).Decode(&partitions))

	cache, source := connect("sqlite", os.Args[1])
	tickets, odd := must(OpenTickets(ctx, cache, source)), must(OpenType(ctx, cache, source))
	readAll(tickets, tickets.Table)
	readAll(odd, odd.Table)
	ticket := must(tickets.Table.Insert(ctx, TicketsRow{UserID: 1, Slug: "New", CreatedAt: must(get(tickets.Table, 1)).CreatedAt.AddDate(1, 0, 0)}))
	for row, err := range tickets.ByUserID.Scan(ctx, 1, typed.Range[TicketsByUserIDKey]{Limit: 1}) {
		fmt.Println("latest in SQLite:", must(row, err).Value.Slug, row.Key.ID == ticket.ID)
	}

	cache, source = connect("pgx", os.Args[2])
	issues, stranger := must(OpenIssues(ctx, cache, source)), must(OpenAppFunc(ctx, cache, source))
	readAll(issues, issues.Table)
	readAll(stranger, stranger.Table)
	must(issues.Table.Insert(ctx, IssuesRow{UserID: 1, Slug: "New"}))
	fmt.Println("by slug in PostgreSQL:", must(get(issues.ByLowerSlug, "NEW")).Slug)
}

func get[P, V any](table *typed.Table[P, struct{}, V], p P) (V, error) {
	v, _, err := table.Get(ctx, p, struct{}{})
	return v, err
}

// readAll also writes each row back, so that every field is known to go both ways.
func readAll[P, V any](opened any, table *typed.Table[P, struct{}, V]) {
	var rows []V
	for row, err := range must(typed.OpenPath[struct{}, P](ctx, table, typed.Path{})).Scan(ctx, struct{}{}, typed.Range[P]{}) {
		must(0, table.Put(ctx, must(row, err).Key, struct{}{}, row.Value))
		rows = append(rows, row.Value)
	}
	paths := reflect.ValueOf(opened).Elem()
	for field, path := range paths.Fields() {
		name, found := paths.Type().Name()+"."+field.Name, 0
		for _, row := range rows {
			if has(path.MethodByName("Scan"), partitions[name], reflect.ValueOf(row)) {
				found++
			}
		}
		fmt.Println(name, found)
	}
}

func has(scan reflect.Value, columns []string, row reflect.Value) bool {
	partition := reflect.New(scan.Type().In(1)).Elem()
	for i, column := range columns {
		value, target := reflect.Indirect(fieldFor(row, column)), partition
		if len(columns) > 1 {
			target = partition.Field(i)
		}
		if !value.IsValid() || value.Kind() == reflect.Slice && value.IsNil() {
			return false
		}
		target.Set(value)
	}
	for entry, err := range scan.Call([]reflect.Value{reflect.ValueOf(ctx), partition, reflect.Zero(scan.Type().In(2))})[0].Seq2() {
		if !err.IsNil() {
			log.Fatal(err.Interface())
		}
		if reflect.DeepEqual(entry.FieldByName("Value").Interface(), row.Interface()) {
			return true
		}
	}
	return false
}

func fieldFor(row reflect.Value, column string) reflect.Value {
	for field, value := range row.Fields() {
		name, _, _ := strings.Cut(field.Tag.Get("db"), ",")
		if column == name || column == "lower("+name+")" || "column:"+column == field.Tag.Get("gorm") {
			return value
		}
	}
	log.Fatalf("%v has no field for %q", row.Type(), column)
	return row
}
