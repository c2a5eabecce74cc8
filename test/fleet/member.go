package main

import (
	"context"
	"database/sql"
	"fmt"

	_ "github.com/jackc/pgx/v5/stdlib" // the driver

	"github.com/shoal/shoal/test/fleet/child"
)

const memberRole child.Role[role] = "SHOAL_FLEET_ROLE"

type role struct {
	URL         string
	ID          int // 0 is the writer
	WithoutFeed bool
	Verbose     bool
}

// playRoleIfChild does not return in a child.
func playRoleIfChild() { memberRole.PlayIfChild(play) }

func play(r role) error {
	ctx := context.Background()
	db, err := sql.Open("pgx", r.URL)
	if err != nil {
		return err
	}
	db.SetMaxIdleConns(8)
	var result report
	if r.ID == 0 {
		result = write(ctx, db)
	} else if result, err = serve(ctx, db, r); err != nil {
		return err
	}
	return child.Report(result)
}

// A member is one process of the fleet.
type member struct {
	*child.Process
	id int
}

// startMember returns once the process is ready. It is killed when ctx ends.
func startMember(ctx context.Context, r role) (*member, error) {
	p, err := memberRole.Start(ctx, r)
	if err != nil {
		return nil, fmt.Errorf("process %d: %w", r.ID, err)
	}
	return &member{Process: p, id: r.ID}, nil
}

// tell reports whether the drill met a cache that was not reading through.
func (m *member) tell(o order) (trusted bool, err error) {
	if trusted, err = child.Ask[bool](m.Process, o); err != nil {
		return false, fmt.Errorf("cache %d: %w", m.id, err)
	}
	return trusted, nil
}
