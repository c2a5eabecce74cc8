package main

import (
	"errors"
	"time"

	"github.com/shoal/shoal/test/fleet/child"
)

// A usage is what the fleet has used until a moment, or between two.
type usage struct {
	elapsed             time.Duration
	serverCPU, cacheCPU time.Duration
	// These are sums over the readers. Bytes leave out subjects and the protocol's framing.
	messagesIn, messagesOut, bytesIn, bytesOut uint64
	applied, gaps, suspensions                 int64
}

var began = time.Now()

func (f *fleet) usage() (u usage, err error) {
	u.elapsed = time.Since(began)
	u.cacheCPU, err = child.CPUTime()
	for _, s := range f.servers.Servers {
		used, serverErr := s.CPUTime()
		u.serverCPU += used
		err = errors.Join(err, serverErr)
	}
	for _, in := range f.readers {
		traffic := in.conn.Stats()
		u.messagesIn += traffic.InMsgs
		u.messagesOut += traffic.OutMsgs
		u.bytesIn += traffic.InBytes
		u.bytesOut += traffic.OutBytes
		for _, feed := range in.users.Cache().Stats().Feeds {
			u.applied += feed.Transactions
			u.gaps += feed.Gaps
			u.suspensions += feed.Suspensions
		}
	}
	return u, err
}

// usageOf returns what the fleet uses during a call.
func (f *fleet) usageOf(call func() error) (usage, error) {
	a, err := f.usage()
	if err != nil {
		return usage{}, err
	}
	if err := call(); err != nil {
		return usage{}, err
	}
	b, err := f.usage()
	return usage{
		elapsed: b.elapsed - a.elapsed, serverCPU: b.serverCPU - a.serverCPU, cacheCPU: b.cacheCPU - a.cacheCPU,
		messagesIn: b.messagesIn - a.messagesIn, messagesOut: b.messagesOut - a.messagesOut,
		bytesIn: b.bytesIn - a.bytesIn, bytesOut: b.bytesOut - a.bytesOut,
		applied: b.applied - a.applied, gaps: b.gaps - a.gaps, suspensions: b.suspensions - a.suspensions,
	}, err
}

func microseconds(d time.Duration) float64 { return d.Seconds() * 1e6 }
