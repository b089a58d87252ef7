//go:build !unix

package hbase

import "net"

// stillOpen cannot tell here, so a call finds out by failing.
func stillOpen(net.Conn) bool { return true }
