# go run github.com/sqlc-dev/sqlc/cmd/sqlc@v1.30.0 generate
version: "2"
sql:
  - engine: postgresql
    schema: schema.sql
    queries: query.sql
    gen:
      go:
        package: sqlc
        out: .
        sql_package: pgx/v5
