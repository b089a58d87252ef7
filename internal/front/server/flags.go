package server

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"os"
	"strings"
	"time"

	"github.com/spf13/pflag"

	"github.com/hibase-db/hibase"
	"github.com/hibase-db/hibase/internal/base/admission"
	"github.com/hibase-db/hibase/internal/base/size"
	"github.com/hibase-db/hibase/internal/front/cmdline"
	"github.com/hibase-db/hibase/internal/front/httpapi"
)

// config is what the flags come to.
type config struct {
	store            hibase.Options
	node             hibase.NodeOptions
	http             string
	allowHosts       []string
	statementTimeout time.Duration
	memory           admission.Config
}

// flags holds the command line until resolve makes a config of it.
type flags struct {
	config
	storeFlags          *cmdline.Store
	nodeFlags           *pflag.FlagSet
	diskCacheSize       size.Bytes
	statementMemory     size.Bytes
	feedAllow           []string
	cert, key           string
	logLevel, logFormat string
}

func addFlags(set *pflag.FlagSet) *flags {
	f := &flags{storeFlags: cmdline.AddStore(set, "memory for hot sets, in Redis (default 256MiB) or an embedded store's cache (default 64MiB)", httpapi.DefaultLimits.Statement)}
	set.StringVar(&f.http, "http", "127.0.0.1:7200", "`ADDR` for HTTP and the console; off loopback it needs a token")
	set.StringSliceVar(&f.allowHosts, "allow-host", nil, "`HOST[:PORT]` by which browsers reach this server through a proxy")
	set.Var(&f.statementMemory, "statement-memory", "memory for all running statements together (default 256MiB, or 4 times --sort-memory)")
	set.DurationVar(&f.memory.Patience, "queue-timeout", admission.DefaultPatience, "the longest that a statement waits for that memory; 0 refuses it at once")
	set.StringVar(&f.cert, "tls-cert", "", "PEM `FILE` of the certificate for HTTP and the node's RPC")
	set.StringVar(&f.key, "tls-key", "", "PEM `FILE` of its key")
	set.StringVar(&f.logLevel, "log-level", "info", "`LEVEL`: debug (each request), info, warn or error")
	set.StringVar(&f.logFormat, "log-format", "text", "`FORMAT`: text or json")
	f.addNodeFlags()
	set.AddFlagSet(f.nodeFlags)
	return f
}

func (f *flags) addNodeFlags() {
	set := pflag.NewFlagSet("node", pflag.ContinueOnError)
	node := &f.node
	f.nodeFlags, set.SortFlags = set, false

	set.StringVar(&node.Redis, "redis", "127.0.0.1:6379", "`ADDR` of this node's own Redis, as clients reach it")
	set.StringVar(&node.Listen, "listen", "127.0.0.1:7100", "`ADDR` for the node's RPC; off loopback it needs a token")
	set.StringVar(&node.Advertise, "advertise", "", "`ADDR` by which others reach that RPC (default: --listen)")
	set.StringVar(&node.Policy, "policy", "heat", "`NAME` of the cache policy: heat, periodic, lru or slru")
	set.Float64Var(&node.Alpha, "alpha", 0, "the periodic policy's weight for the latest period, up to 1")
	set.IntVar(&node.Period, "period", 0, "the periodic policy's period, in `REQUESTS`")
	set.Float64Var(&node.Weight, "weight", 0, "this node's weight on the ring (default: by --cache-size)")
	set.StringVar(&node.DiskCache, "disk-cache", "", "`PATH` of a disk level under Redis")
	set.Var(&f.diskCacheSize, "disk-cache-size", "the disk level's size (default 1GiB)")
	set.DurationVar(&node.SessionTimeout, "session-timeout", 0, "how long a silent node stays on the ring (default 5s)")
	set.StringVar(&node.FeedListen, "feed-listen", "", "`ADDR` for HBase's replication feed (default: a free port on loopback)")
	set.StringSliceVar(&f.feedAllow, "feed-allow", nil, "`NETWORKS` that may send the feed, such as 10.0.0.0/8")
}

func (f *flags) resolve() (c config, err error) {
	c = f.config
	if c.store, err = f.storeFlags.Options(); err != nil {
		return c, err
	}
	if c.store.Logger, err = f.logger(); err != nil {
		return c, err
	}

	// The server's deadline also covers a statement's wait for memory, and its client.
	c.statementTimeout = c.store.StatementTimeout
	c.store.StatementTimeout = 0

	if err := f.resolveMemory(&c); err != nil {
		return c, err
	}
	if err := c.checkExposure("http", c.http); err != nil {
		return c, err
	}
	if err := c.loadCertificate(f.cert, f.key); err != nil {
		return c, err
	}

	if c.store.Dir == "" {
		return c, f.resolveNode(&c)
	}

	// An embedded store has no node, so a node's flag would be ignored in silence.
	f.nodeFlags.VisitAll(func(flag *pflag.Flag) {
		if flag.Changed {
			err = cmdline.Usagef("--%s is for a cache node, which needs --zk", flag.Name)
		}
	})
	return c, err
}

func (f *flags) resolveNode(c *config) error {
	// On a cluster, --cache-size is the node's and not the client's.
	c.node.CacheSize = cmp.Or(c.store.CacheSize, int64(256*size.MiB))
	c.store.CacheSize = 0
	c.node.DiskCacheSize = int64(f.diskCacheSize)

	for _, text := range f.feedAllow {
		network, err := parseNetwork(strings.TrimSpace(text))
		if err != nil {
			return cmdline.Usagef("--feed-allow: %q is not a network such as 10.0.0.0/8", text)
		}
		c.node.FeedAllow = append(c.node.FeedAllow, network)
	}

	if c.node.FeedListen != "" {
		if err := c.checkExposure("feed-listen", c.node.FeedListen); err != nil {
			return err
		}
	}
	return c.checkExposure("listen", c.node.Listen)
}

// warnings names the settings that work, but seldom as their user meant.
func (c *config) warnings() (warnings []string) {
	exposed := func(address string) bool {
		host, _, err := net.SplitHostPort(address)
		return err == nil && !httpapi.IsLoopback(host)
	}

	remoteClients := c.store.Dir == "" && exposed(c.node.Listen)
	if c.node.TLS == nil && (remoteClients || exposed(c.http)) {
		warnings = append(warnings, "the token and the data cross the network unencrypted; see --tls-cert")
	}
	if remoteClients && !exposed(c.node.Redis) {
		warnings = append(warnings, "clients on other machines cannot reach a Redis on loopback; see --redis")
	}
	if remoteClients && !exposed(c.node.FeedListen) {
		warnings = append(warnings, "region servers on other machines cannot send the feed of attached tables to loopback; see --feed-listen")
	}
	if exposed(c.node.FeedListen) && len(c.node.FeedAllow) == 0 {
		warnings = append(warnings, "HBase sends no token, so any machine can send the feed; see --feed-allow")
	}

	return warnings
}

// parseNetwork takes a bare address as a network of one.
func parseNetwork(text string) (netip.Prefix, error) {
	if address, err := netip.ParseAddr(text); err == nil {
		return address.Prefix(address.BitLen())
	}
	return netip.ParsePrefix(text)
}

func (f *flags) logger() (*slog.Logger, error) {
	var level slog.Level
	if err := level.UnmarshalText([]byte(f.logLevel)); err != nil {
		return nil, cmdline.Usagef("--log-level is debug, info, warn or error, not %q", f.logLevel)
	}

	switch options := (&slog.HandlerOptions{Level: level}); f.logFormat {
	case "text":
		return slog.New(slog.NewTextHandler(os.Stderr, options)), nil
	case "json":
		return slog.New(slog.NewJSONHandler(os.Stderr, options)), nil
	}
	return nil, cmdline.Usagef("--log-format is text or json, not %q", f.logFormat)
}

// checkExposure runs before anything listens.
func (c *config) checkExposure(flag, address string) error {
	host, _, err := net.SplitHostPort(address)
	switch {
	case err != nil:
		return cmdline.Usagef("--%s %q is not HOST:PORT", flag, address)
	case c.store.Token == "" && !httpapi.IsLoopback(host):
		return cmdline.Usagef("--%s %s can be reached from other machines, so it needs a token: set HIBASE_TOKEN, or listen on 127.0.0.1", flag, address)
	}
	return nil
}

// loadCertificate also has the server reach the other nodes over TLS. Unless
// --node-ca says otherwise it trusts its own certificate, which they may share.
func (c *config) loadCertificate(certFile, keyFile string) error {
	if certFile+keyFile == "" {
		return nil
	}

	pair, err := cmdline.KeyPair("tls", certFile, keyFile)
	if err != nil {
		return err
	}

	c.node.TLS = &tls.Config{Certificates: pair, MinVersion: tls.VersionTLS12}
	if c.store.NodeTLS != nil && c.store.NodeTLS.RootCAs != nil {
		return nil
	}

	roots, err := x509.SystemCertPool()
	if err != nil {
		return fmt.Errorf("reading the system's certificates: %w", err)
	}

	roots.AddCert(pair[0].Leaf)
	c.store.NodeTLS = &tls.Config{RootCAs: roots, MinVersion: tls.VersionTLS12}
	return nil
}
