package main

import (
	"errors"
	"fmt"
	"net"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
)

// connectionString matches what may hold a password, and so is never repeated.
var connectionString = regexp.MustCompile(`(?is)://|password\s*=|:.*@`)

var flagName = regexp.MustCompile(`^--?[a-z]+=|^--?`)

// hidePasswords returns arguments that are wrong in the same way, and safe to quote.
func hidePasswords(args []string) []string {
	args = slices.Clone(args)
	hide := false
	for i, arg := range args {
		// A shell splits an unquoted one at its spaces.
		if hide = connectionString.MatchString(arg) || hide && !strings.HasPrefix(arg, "-"); hide {
			args[i] = flagName.FindString(arg) + "(a connection string)"
		}
	}
	return args
}

func isPostgresURL(s string) bool {
	return strings.HasPrefix(s, "postgres://") || strings.HasPrefix(s, "postgresql://")
}

var errUnclearURL = errors.New("--db is not a well-formed URL; percent-encode any of @ / ? & = % # and spaces in its parts, " +
	"or give the password in PGPASSWORD")

// parsePostgresURL refuses a URL in which some of the password could pass for a
// host, user or database, since messages name those.
func parsePostgresURL(url string) (*pgx.ConnConfig, error) {
	_, rest, _ := strings.Cut(url, "://")
	if user, after, ok := strings.Cut(rest, "@"); ok && (strings.ContainsAny(user, "/?") || strings.Contains(after, "@")) {
		return nil, errUnclearURL
	}
	config, err := pgx.ParseConfig(url)
	if err != nil {
		return nil, explainURL(err)
	}
	named := []string{config.Host, config.User, config.Database}
	for _, fallback := range config.Fallbacks {
		named = append(named, fallback.Host)
	}
	for _, value := range config.RuntimeParams {
		named = append(named, value)
	}
	if slices.ContainsFunc(named, connectionString.MatchString) {
		return nil, errUnclearURL
	}
	return config, nil
}

// explainURL keeps pgx's reason, without the URL and the pieces that it quotes.
func explainURL(err error) error {
	e, ok := errors.AsType[*pgconn.ParseConfigError](err)
	if !ok {
		return errUnclearURL
	}
	e.ConnString = ""
	reason := strings.TrimPrefix(e.Error(), "cannot parse ``: ")
	if strings.HasPrefix(reason, "failed to parse as URL") || connectionString.MatchString(reason) {
		return errUnclearURL
	}
	return fmt.Errorf("--db: %s", reason)
}

// postgresName is built from the parts that are no secret.
func postgresName(c *pgx.ConnConfig) string {
	if strings.HasPrefix(c.Host, "/") {
		return fmt.Sprintf("postgres://%s@/%s?host=%s", c.User, c.Database, c.Host)
	}
	return fmt.Sprintf("postgres://%s@%s/%s", c.User, net.JoinHostPort(c.Host, strconv.Itoa(int(c.Port))), c.Database)
}
