package main

import (
	"context"
	"net"
	"os"

	"github.com/spf13/pflag"

	"github.com/sib9timed/sib9timed/internal/host/proxy"
)

var brokerCommand = command{
	name: "broker", summary: "Hand the daemon a connection to qmi-proxy or mbim-proxy",
	details: "sib9timed-broker.socket runs this as root, with the daemon's request on standard input.",
	setup: func(*pflag.FlagSet) action {
		return func(context.Context, []string) error {
			conn, _ := net.FileConn(os.Stdin)
			client, ok := conn.(*net.UnixConn)
			if !ok {
				return misuse("standard input is not a Unix socket")
			}
			return proxy.Answer(client)
		}
	},
}
