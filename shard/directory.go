package shard

import "github.com/shoal/shoal/internal/directory"

// newDirectory returns nil if there is only one shard to ask, or too many to number.
func newDirectory(c Config) *directory.Directory {
	const memoryPerStripe, usualStripes = 256 << 10, 16
	if c.Shards == 1 || c.Shards > directory.MaxShards {
		return nil
	}
	return directory.New(max(c.Shards, int(min(c.Memory/memoryPerStripe, usualStripes))))
}

func (p *Pool) directoryResized() bool { return p.directory != nil && p.directory.Resized() }

// chargeDirectory takes the directory's memory from the shards, or gives it back. It goes by
// steps, since each may have to move rows.
func (p *Pool) chargeDirectory() {
	p.lock()
	defer p.unlock()
	demand, step := p.directory.Demand(), p.memory/256
	if demand > p.charged || demand+2*step < p.charged {
		_ = p.resize(p.memory, p.withheld, demand+step) // pages that the system does not take back are still free
	}
}
