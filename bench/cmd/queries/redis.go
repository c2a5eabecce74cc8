package main

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"os/exec"
	"strconv"
	"time"

	"github.com/gomodule/redigo/redis"
)

// cacheAside keeps each result under a key in Redis, in a compact binary form. A hit is one GET. A write
// sends one DEL, for only the results that its columns can change. It does not guard against a read that
// races a write and stores an old result.
type cacheAside struct {
	database pooled
	redis    *redis.Pool
}

// startRedis runs a private server on loopback, which stores nothing on disk.
func startRedis(ctx context.Context) (_ *redis.Pool, stop func(), _ error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return nil, nil, err
	}
	address := listener.Addr().(*net.TCPAddr)
	server := exec.CommandContext(ctx, "redis-server", "--bind", "127.0.0.1", "--port", strconv.Itoa(address.Port), "--save", "", "--appendonly", "no")
	if err := errors.Join(listener.Close(), server.Start()); err != nil {
		return nil, nil, err
	}
	pool := &redis.Pool{MaxIdle: 2 * clients, Dial: func() (redis.Conn, error) { return redis.Dial("tcp", address.String()) }}
	stop = func() { _, _, _ = pool.Close(), server.Process.Kill(), server.Wait() } // it keeps nothing
	for deadline := time.Now().Add(time.Minute); ; time.Sleep(10 * time.Millisecond) {
		if _, err = (cacheAside{redis: pool}).do("PING"); err == nil {
			return pool, stop, nil
		}
		if time.Now().After(deadline) {
			stop()
			return nil, nil, fmt.Errorf("redis-server does not answer: %w", err)
		}
	}
}

func (c cacheAside) do(command string, args ...any) (any, error) {
	conn := c.redis.Get()
	reply, err := conn.Do(command, args...)
	return reply, errors.Join(err, conn.Close())
}

func redisKey(statement, tenant int) string {
	if statements[statement].scope == global {
		return strconv.Itoa(statement)
	}
	return strconv.Itoa(statement) + ":" + strconv.Itoa(tenant)
}

func (c cacheAside) read(ctx context.Context, statement, tenant int, out *result) error {
	if statements[statement].scope == uncached {
		return c.database.read(ctx, statement, tenant, out)
	}
	key := redisKey(statement, tenant)
	reply, err := c.do("GET", key)
	if err != nil {
		return err
	}
	if data, hit := reply.([]byte); hit {
		out.decode(data)
		return nil
	}
	if err := c.database.read(ctx, statement, tenant, out); err != nil {
		return err
	}
	_, err = c.do("SET", key, out.encode())
	return err
}

func (c cacheAside) write(ctx context.Context, tenant int, w write) error {
	if err := c.database.write(ctx, tenant, w); err != nil {
		return err
	}
	var keys []any
	for i, s := range statements {
		if s.droppedBy&w.change != 0 {
			keys = append(keys, redisKey(i, tenant))
		}
	}
	_, err := c.do("DEL", keys...)
	return err
}

func (r *result) encode() (data []byte) {
	for _, n := range []int{len(r.numbers), len(r.texts), len(r.flags), len(r.times)} {
		data = binary.AppendVarint(data, int64(n))
	}
	for _, n := range r.numbers {
		data = binary.AppendVarint(data, n)
	}
	for _, text := range r.texts {
		data = append(binary.AppendVarint(data, int64(len(text))), text...)
	}
	for _, flag := range r.flags {
		data = append(data, 0)
		if flag {
			data[len(data)-1] = 1
		}
	}
	for _, t := range r.times {
		data = binary.AppendVarint(data, t.UnixMicro())
	}
	return data
}

func (r *result) decode(data []byte) {
	next := func() int64 {
		n, size := binary.Varint(data)
		data = data[size:]
		return n
	}
	r.reset()
	numbers, texts, flags, times := next(), next(), next(), next()
	for range numbers {
		r.numbers = append(r.numbers, next())
	}
	for range texts {
		size := next()
		r.texts = append(r.texts, string(data[:size]))
		data = data[size:]
	}
	for range flags {
		r.flags = append(r.flags, next() != 0)
	}
	for range times {
		r.times = append(r.times, time.UnixMicro(next()))
	}
}
