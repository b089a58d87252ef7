//go:build unix

package hbase

import (
	"errors"
	"net"
	"syscall"
)

// stillOpen reports whether an idle connection has nothing to read, not even
// its end.
func stillOpen(socket net.Conn) bool {
	raw, err := socket.(syscall.Conn).SyscallConn()
	if err != nil {
		return false
	}

	var readErr error
	err = raw.Control(func(fd uintptr) {
		var one [1]byte
		_, readErr = syscall.Read(int(fd), one[:])
	})
	return err == nil && errors.Is(readErr, syscall.EAGAIN)
}
