package report

import (
	"runtime"
	"runtime/debug"
	"slices"
	"time"

	"github.com/shirou/gopsutil/v4/cpu"
)

// A Setup says how and where a comparison ran.
type Setup struct {
	Turn     time.Duration `json:"turnNs"`
	Duration time.Duration `json:"durationNs"`
	Scale    float64       `json:"scale"`
	Profiled bool          `json:"profiled"`

	Go    string   `json:"go"`
	CPU   string   `json:"cpu"`
	Cores int      `json:"cores"`
	Peers []string `json:"peers"` // modules with their versions
}

var peerModules = []string{
	"github.com/maypok86/otter/v2",
	"github.com/dgraph-io/ristretto/v2",
	"github.com/Yiling-J/theine-go",
	"github.com/VictoriaMetrics/fastcache",
	"github.com/coocood/freecache",
	"github.com/tidwall/btree",
	"github.com/cockroachdb/pebble/v2",
	"go.etcd.io/bbolt",
	"github.com/jackc/pgx/v5",
}

// Here returns s with the facts of this machine and this build.
func (s Setup) Here() Setup {
	s.Go = runtime.Version() + " " + runtime.GOOS + "/" + runtime.GOARCH
	s.CPU = "an unknown processor"
	s.Cores = runtime.GOMAXPROCS(0)
	if info, err := cpu.Info(); err == nil && len(info) > 0 && info[0].ModelName != "" {
		s.CPU = info[0].ModelName
	}
	if build, ok := debug.ReadBuildInfo(); ok {
		for _, m := range build.Deps {
			if slices.Contains(peerModules, m.Path) {
				s.Peers = append(s.Peers, m.Path+" "+m.Version)
			}
		}
	}
	return s
}
