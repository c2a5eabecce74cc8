package replay

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"runtime"
	"runtime/debug"
	"strconv"
	"strings"

	"github.com/shirou/gopsutil/v4/process"
)

const (
	probeVariable = "SHOAL_REPLAY_PROBE"
	// Large enough to drown the runtime's own noise, and fastcache's least size.
	probeBytes  = fastcacheStep
	probeShapes = 1000
)

// A cost is what a peer was measured to need beside its keys and values.
type cost struct {
	Overhead    int64   // resident bytes for each entry held
	BufferShare float64 // for a cache sized byBuffer: the buffer's part of all it keeps resident
}

// A probe asks for the cost of a peer that holds entries like a trace's.
type probe struct {
	Cache    string
	Weighted bool
	Shapes   []shape
}

type shape struct{ Key, Value int }

// measure runs a probe in a new process. In this one, memory that earlier
// caches left behind would be used again and go uncounted.
func (w *workload) measure(name string) (cost, error) {
	p := probe{Cache: name, Weighted: w.Sized}
	n := min(len(w.Keys), probeShapes)
	for i := range n {
		k := w.Keys[int64(i)*int64(len(w.Keys))/int64(n)]
		p.Shapes = append(p.Shapes, shape{len(k.Text), int(min(w.size(k.Size), probeBytes/64))})
	}
	question, err := json.Marshal(p)
	if err != nil {
		return cost{}, err
	}
	self, err := os.Executable()
	if err != nil {
		return cost{}, err
	}
	cmd := exec.Command(self)
	cmd.Env = append(os.Environ(), probeVariable+"=1")
	cmd.Stdin = bytes.NewReader(question)
	cmd.Stderr = os.Stderr
	answer, err := cmd.Output()
	if err != nil {
		return cost{}, err
	}
	var c cost
	err = json.Unmarshal(answer, &c)
	return c, err
}

// ServeProbe must come first in a program that replays at equal memory. If the
// process was started to measure a peer, it does that and exits.
func ServeProbe() {
	if os.Getenv(probeVariable) == "" {
		return
	}
	if err := serveProbe(os.Stdin, os.Stdout); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	os.Exit(0)
}

func serveProbe(in io.Reader, out io.Writer) error {
	var p probe
	if err := json.NewDecoder(in).Decode(&p); err != nil {
		return err
	}
	c, err := p.run()
	if err != nil {
		return err
	}
	return json.NewEncoder(out).Encode(c)
}

func (p probe) run() (cost, error) {
	peer, err := contenderNamed(p.Cache)
	if err != nil {
		return cost{}, err
	}
	r := p.room(peer.sizing)
	// A first, brief use pages in the code, which is no cost of an entry.
	warm, err := p.fill(peer, r, min(r.Keys/16, probeShapes))
	if err != nil {
		return cost{}, err
	}
	before, err := residentBytes()
	if err != nil {
		return cost{}, err
	}
	c, err := p.fill(peer, r, r.Keys)
	if err != nil {
		return cost{}, err
	}
	after, err := residentBytes()
	if err != nil {
		return cost{}, err
	}
	runtime.KeepAlive(warm)

	var held, payload int64
	for i := range r.Keys {
		key, size := p.entry(i)
		if hit, err := c.get(key); err != nil {
			return cost{}, err
		} else if hit {
			held++
			payload += int64(len(key) + size)
		}
	}
	resident := after - before
	measured := cost{BufferShare: probeBytes / float64(max(resident, probeBytes))}
	if held > 0 {
		measured.Overhead = max(resident-payload, 0) / held
	}
	return measured, nil
}

// room has twice the keys that fit, since a cache that has evicted takes more
// memory than one that has just filled.
func (p probe) room(s sizing) room {
	var sum int64
	for _, s := range p.Shapes {
		sum += int64(s.Key + s.Value)
	}
	mean := sum / int64(len(p.Shapes))
	r := room{Limit: probeBytes, Entries: probeBytes / mean}
	if s == byWeight {
		const pad = 256 // bounds the count where entries are tiny
		r.Entries = probeBytes / (mean + pad)
		r.Limit, r.Weighted = r.Entries, p.Weighted
	}
	r.Keys = int(2 * r.Entries)
	return r
}

func (p probe) fill(peer contender, r room, n int) (cache, error) {
	c, err := peer.open(r)
	if err != nil {
		return nil, err
	}
	for i := range n {
		key, size := p.entry(i)
		// A value of zeros might never be paged in.
		if err := c.set(key, bytes.Repeat([]byte{1}, size), 1); err != nil && !errors.Is(err, errTooLarge) {
			return nil, err
		}
		// Evicted entries leave holes, which new ones fill only after a collection.
		if int64(i) > r.Entries && i%max(n/64, 1) == 0 {
			runtime.GC()
		}
	}
	return c, nil
}

func (p probe) entry(i int) (key string, size int) {
	s, digits := p.Shapes[i%len(p.Shapes)], strconv.FormatInt(int64(i), 36)
	return strings.Repeat("_", max(s.Key-len(digits), 0)) + digits, s.Value
}

// residentBytes leaves out garbage, and so the room that the collector needs.
func residentBytes() (int64, error) {
	runtime.GC() // a sync.Pool empties at the second collection
	debug.FreeOSMemory()
	self, err := process.NewProcess(int32(os.Getpid()))
	if err != nil {
		return 0, err
	}
	info, err := self.MemoryInfo()
	if err != nil {
		return 0, err
	}
	return int64(info.RSS), nil
}
