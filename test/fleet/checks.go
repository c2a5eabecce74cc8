package main

import (
	"bytes"
	"context"
	"iter"
	"math/rand/v2"

	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/rowcache/key"
	"github.com/shoal/shoal/test/harness"
)

// number returns element i of a tuple, or -1 if that is no integer.
func number(tuple []byte, i int) int64 {
	n, rest, err := key.Decode[int64](tuple)
	switch {
	case err != nil:
		return -1
	case i == 0:
		return n
	}
	return number(rest, i-1)
}

// A bankTotal sums the accounts of a bank. Only its version ever changes.
type bankTotal struct{ accounts, balance, version int64 }

func (in *instance) readBank(ctx context.Context, bank int) (total bankTotal, err error) {
	err = in.cache.View(ctx, func(s *rowcache.Snapshot) error {
		for branch := range branches {
			for row, err := range s.Scan(ctx, in.accounts, key.Append(nil, bank*branches+branch), rowcache.Range{}) {
				if err != nil {
					return err
				}
				total.accounts++
				total.balance += number(row.Value, 0)
				total.version += number(row.Value, 1)
			}
		}
		return nil
	})
	if err == nil {
		in.judge(wholeSnapshot, total.accounts == accounts && total.balance == accounts*openingBalance, "bank %d has %+v", bank, total)
	}
	return total, err
}

func (in *instance) checkBankSnapshot(ctx context.Context) error {
	_, err := in.readBank(ctx, pick(banks))
	return err
}

func (in *instance) checkBankAfterSync(ctx context.Context) error {
	bank := pick(banks)
	committed, err := in.selectAndSync(ctx, "SELECT sum(version) FROM accounts WHERE branch BETWEEN $1 AND $2",
		bank*branches, (bank+1)*branches-1)
	if err != nil {
		return err
	}
	total, err := in.readBank(ctx, bank)
	if err == nil {
		in.judge(freshRead, total.version >= committed, "bank %d is at version %d, after %d", bank, total.version, committed)
	}
	return err
}

var latestRange = rowcache.Range{Reverse: true, Limit: latest}

// sequence returns the numbers of the messages of a scan.
func sequence(rows iter.Seq2[rowcache.Row, error]) (numbers []int64, err error) {
	for row, err := range rows {
		if err != nil {
			return nil, err
		}
		numbers = append(numbers, number(row.Key, 0))
	}
	return numbers, nil
}

func (in *instance) checkChannelSnapshot(ctx context.Context) error {
	channel := pick(channels)
	partition := key.Append(nil, channel)
	return in.cache.View(ctx, func(s *rowcache.Snapshot) error {
		value, _, err := s.Get(ctx, in.channels, partition, nil, nil)
		if err != nil {
			return err
		}
		numbers, err := sequence(s.Scan(ctx, in.messages, partition, latestRange))
		if err != nil {
			return err
		}
		last, topic := number(value, 0), bytes.Contains(value, bytes.Repeat([]byte{'t'}, topicLength))
		whole := topic && len(numbers) == latest && numbers[0] == last && numbers[latest-1] == last-latest+1
		in.judge(wholeSnapshot, whole, "channel %d ends at %d (topic whole: %t), with messages %v", channel, last, topic, numbers)
		return nil
	})
}

// lastMessage reads a channel's newest number, from either table.
func (in *instance) lastMessage(ctx context.Context, channel int) (int64, error) {
	partition := key.Append(nil, channel)
	if rand.N(2) == 0 {
		value, _, err := in.channels.Get(ctx, partition, nil, nil)
		return number(value, 0), err
	}
	numbers, err := sequence(in.messages.Scan(ctx, partition, latestRange))
	if len(numbers) == 0 {
		return -1, err
	}
	return numbers[0], nil
}

func (in *instance) checkChannelAfterSync(ctx context.Context) error {
	channel := pick(channels)
	committed, err := in.selectAndSync(ctx, "SELECT last FROM channels WHERE id = $1", channel)
	if err != nil {
		return err
	}
	last, err := in.lastMessage(ctx, channel)
	if err == nil {
		in.judge(freshRead, last >= committed, "channel %d ends at %d, after %d", channel, last, committed)
	}
	return err
}

// checkForward holds a channel's row to the newest that any earlier read of it showed.
func (in *instance) checkForward(ctx context.Context) error {
	channel := pick(channels)
	newest := &in.newest[channel]
	before := newest.Load()
	value, _, err := in.channels.Get(ctx, key.Append(nil, channel), nil, nil)
	if err != nil {
		return err
	}
	last := number(value, 0)
	in.judge(forwardOnly, last >= before, "channel %d ends at %d, after %d", channel, last, before)
	harness.Raise(newest, last)
	return nil
}

func (in *instance) checkOwnWrite(ctx context.Context) error {
	// Each write has a row to itself for a while: one that failed may yet commit.
	const notes = 256
	in.written++
	partition, id, want := key.Append(nil, in.id), key.Append(nil, in.written%notes), key.Append(nil, in.written)
	if err := in.notes.Put(ctx, partition, id, want); err != nil {
		return err
	}
	got, _, err := in.notes.Get(ctx, partition, id, nil)
	if err == nil {
		in.judge(ownWrite, bytes.Equal(got, want), "wrote %d and read %s", in.written, key.Format(got))
	}
	return err
}
