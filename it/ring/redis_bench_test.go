//go:build integration

package ring

import (
	"fmt"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"
	"unsafe"

	"github.com/redis/go-redis/v9"

	"github.com/hibase-db/hibase/internal/cache/setstore"
	"github.com/hibase-db/hibase/internal/data/sets"
	"github.com/hibase-db/hibase/internal/testkit/contract"
	"github.com/hibase-db/hibase/internal/testkit/testcluster"
)

// processorTimes returns the seconds that this process and Redis have used.
func processorTimes(b *testing.B, admin *redis.Client) (client, server float64) {
	var usage syscall.Rusage
	must(b, syscall.Getrusage(syscall.RUSAGE_SELF, &usage))

	info := admin.InfoMap(b.Context(), "cpu")
	for _, field := range []string{"used_cpu_sys", "used_cpu_user"} {
		seconds, err := strconv.ParseFloat(info.Item("CPU", field), 64)
		must(b, err)
		server += seconds
	}
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano()).Seconds(), server
}

// BenchmarkRedis sets the set store beside the plain use of go-redis for the same job.
func BenchmarkRedis(b *testing.B) {
	ctx := b.Context()
	server := testcluster.Redis(b)
	plain := administer(b, server)
	own, err := setstore.OwnRedis(ctx, setstore.RedisAccess{}, server.Address, 1<<63)
	must(b, err)
	defer own.Close()
	must(b, own.Lease(ctx, time.Now().Add(time.Hour)))
	prefix := setstore.Prefix(1 << 63)

	for _, shape := range []struct{ count, bytes int }{{1, 1000}, {300, 100}, {100, 16_000}} {
		var ids []string
		var puts []setstore.Change
		for i := range shape.count {
			ids = append(ids, fmt.Sprintf("set-%016d", i))
			puts = append(puts, contract.Put(ids[i], strings.Repeat("x", shape.bytes)))
		}

		run := func(name string, job func() error) {
			b.Run(fmt.Sprintf("%dx%dB/%s", shape.count, shape.bytes, name), func(b *testing.B) {
				b.ReportAllocs()
				client, server := processorTimes(b, plain)
				for b.Loop() {
					must(b, job())
				}

				clientAfter, serverAfter := processorTimes(b, plain)
				b.ReportMetric((clientAfter-client)*1e6/float64(b.N), "client-cpu-µs/op")
				b.ReportMetric((serverAfter-server)*1e6/float64(b.N), "redis-cpu-µs/op")
			})
		}

		run("Apply", func() error { return own.Apply(ctx, puts) })
		run("plain-SETs", func() error {
			pipe := plain.Pipeline()
			for _, c := range puts {
				pipe.Set(ctx, prefix+c.ID, []byte(c.Block), 0)
			}
			_, err := pipe.Exec(ctx)
			return err
		})

		run("Get", func() error {
			_, err := own.Get(ctx, ids)
			return err
		})
		run("plain-MGET", func() error {
			keys := make([]string, len(ids))
			for i, id := range ids {
				keys[i] = prefix + id
			}
			values, err := plain.MGet(ctx, keys...).Result()
			for i, value := range values {
				text, _ := value.(string)
				if !sets.Packed(unsafe.Slice(unsafe.StringData(text), len(text))).Valid(ids[i]) {
					return fmt.Errorf("%s is damaged", ids[i])
				}
			}
			return err
		})
	}
}
