//go:build !unix

package child

import (
	"errors"
	"time"
)

// Freeze needs Unix.
func (*Process) Freeze() error { return errors.ErrUnsupported }

// Thaw needs Unix.
func (*Process) Thaw() error { return errors.ErrUnsupported }

// CPUTime needs Unix.
func CPUTime() (time.Duration, error) { return 0, errors.ErrUnsupported }
