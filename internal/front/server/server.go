// Package server is hibase-server.
//
// Nothing listens off loopback without a token. A signal stops the parts in the
// reverse of their start: HTTP drains, the node leaves the ring, the store closes.
package server

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/http"
	"os/signal"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/hibase-db/hibase"
	"github.com/hibase-db/hibase/internal/base/admission"
	"github.com/hibase-db/hibase/internal/front/cmdline"
	"github.com/hibase-db/hibase/internal/front/httpapi"
)

// drainTime is how long running statements get to finish at shutdown, and then
// to notice that they were cancelled.
const drainTime = 3 * time.Second

// Main runs the process's command line and returns its exit status.
func Main() int {
	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGINT, syscall.SIGTERM)
	context.AfterFunc(ctx, stop)   // a second signal ends the process at once
	signal.Ignore(syscall.SIGPIPE) // losing the log's reader is no reason to stop
	return cmdline.Execute(ctx, command())
}

func command() *cobra.Command {
	root := &cobra.Command{
		Use: "hibase-server",
		Long: `With --zk, runs one cache node beside its own Redis. With --dir, serves an embedded store.
Either way it answers SQL over HTTP and serves the console and metrics.`,
		Example: `  hibase-server --dir ./hibase-data --http 127.0.0.1:7200
  hibase-server --zk 127.0.0.1:2181 --redis 127.0.0.1:6379 --listen 127.0.0.1:7100 --cache-size 256MiB
  HIBASE_TOKEN=secret hibase-server --dir ./hibase-data --http :7200 --tls-cert cert.pem --tls-key key.pem`,
		Args:              cmdline.Args(),
		CompletionOptions: cobra.CompletionOptions{DisableDefaultCmd: true},
	}

	flags := addFlags(root.Flags())
	root.RunE = func(root *cobra.Command, _ []string) error {
		config, err := flags.resolve()
		if err != nil {
			return err
		}
		if err := run(root.Context(), config); err != nil {
			config.store.Logger.Error("stopped", "error", err)
			return cmdline.ErrReported
		}
		config.store.Logger.Info("stopped")
		return nil
	}

	return root
}

func run(ctx context.Context, c config) (err error) {
	// The port comes first, so that a clash is found before the node joins the ring.
	listener, err := net.Listen("tcp", c.http)
	if err != nil {
		return fmt.Errorf("--http: %w", err)
	}
	defer listener.Close()

	c.tuneMemory()
	db, err := hibase.Open(ctx, c.store)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, db.Close()) }()

	api := httpapi.Config{
		DB: db, Token: c.store.Token, AllowHosts: c.allowHosts, Limits: httpapi.DefaultLimits, Logger: c.store.Logger,
		Loopback: listener.Addr().(*net.TCPAddr).IP.IsLoopback(),
		Memory:   admission.NewBudget(c.memory),
	}
	api.Limits.Statement = c.statementTimeout

	if c.store.Dir == "" {
		node, startErr := db.StartNode(ctx, c.node)
		if startErr != nil {
			return startErr
		}
		defer func() { err = errors.Join(err, node.Close()) }()
		api.Node = node
	}

	scheme := "http"
	if c.node.TLS != nil {
		scheme = "https"
		listener = tls.NewListener(listener, c.node.TLS)
	}

	for _, warning := range c.warnings() {
		api.Logger.Warn(warning)
	}
	api.Logger.Info("listening", "url", scheme+"://"+listener.Addr().String(), "version", cmdline.Version())
	return serve(ctx, httpapi.NewServer(api), listener)
}

func serve(ctx context.Context, server *http.Server, listener net.Listener) error {
	// Requests outlive the signal, so that running statements can finish.
	requests, cancelRequests := context.WithCancel(context.WithoutCancel(ctx))
	defer cancelRequests()

	server.BaseContext = func(net.Listener) context.Context { return requests }
	failed := make(chan error, 1)
	go func() { failed <- server.Serve(listener) }()

	var err error
	select {
	case err = <-failed:
	case <-ctx.Done():
	}

	defer time.AfterFunc(drainTime, cancelRequests).Stop()
	drain, cancel := context.WithTimeout(context.WithoutCancel(ctx), 2*drainTime)
	defer cancel()

	if server.Shutdown(drain) != nil {
		return errors.Join(err, server.Close())
	}
	return err
}
