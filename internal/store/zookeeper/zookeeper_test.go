package zookeeper

import (
	"context"
	"encoding/binary"
	"io"
	"net"
	"strings"
	"testing"
	"time"
)

func listen(t *testing.T) net.Listener {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { listener.Close() })
	return listener
}

// The timeout is taken from a log line, which a new go-zookeeper could reword.
func TestGrantedTimeout(t *testing.T) {
	listener := listen(t)
	go func() {
		conn, err := listener.Accept()
		if err != nil {
			return
		}
		defer conn.Close()

		const connectRequestSize = 48
		_, _ = io.ReadFull(conn, make([]byte, connectRequestSize))
		_ = binary.Write(conn, binary.BigEndian, struct {
			Length, Version, Timeout int32
			Session                  int64
			PasswordLength           int32
		}{Length: 20, Timeout: 4321, Session: 1})
		_, _ = conn.Read(make([]byte, 1))
	}()

	conn, err := Dial(t.Context(), Config{Hosts: []string{listener.Addr().String()}})
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()

	if got := conn.SessionTimeout(); got != 4321*time.Millisecond {
		t.Errorf("SessionTimeout = %v", got)
	}
}

func TestErrorsNameTheCause(t *testing.T) {
	silent := listen(t).Addr().String()
	for want, config := range map[string]Config{
		"no ZooKeeper address":                {},
		`bad ZooKeeper address "a:b:c"`:       {Hosts: []string{"a:b:c"}},
		"user:password":                       {Hosts: []string{silent}, Digest: "secret"},
		"cannot reach ZooKeeper at " + silent: {Hosts: []string{silent}, Digest: "ann:secret"},
	} {
		ctx, cancel := context.WithTimeout(t.Context(), 20*time.Millisecond)
		_, err := Dial(ctx, config)
		cancel()
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "secret") {
			t.Errorf("got error %v, want one that says %q", err, want)
		}
	}
}
