package demo

import (
	"context"
	"fmt"
	"io"
	"net"
	"time"

	"github.com/sib9timed/sib9timed/internal/daemon/config"
	"github.com/sib9timed/sib9timed/internal/emulator"
	"github.com/sib9timed/sib9timed/internal/host/port"
)

// Typical is Run for the usual gateway, whose cell sends no SIB9. It begins with NITZ and the
// cell's frames, then adds servers, and last declares that the frames count GPS time.
func Typical(interrupted context.Context, w io.Writer, modem *emulator.Modem, length time.Duration, version string) error {
	ctx, stop := context.WithCancel(context.WithoutCancel(interrupted))
	defer stop()
	pty, err := port.OpenPty()
	if err != nil {
		return err
	}
	go modem.ServeAT(ctx, pty)
	ports := []string{"sim", "at:" + pty.Path} // sim is the diagnostic port
	all := ports
	for range 3 {
		conn, err := net.ListenPacket("udp", "127.0.0.1:0")
		if err != nil {
			return err
		}
		go modem.ServeNTP(ctx, conn, emulator.DefaultRoundTrip)
		all = append(all, "ntp:"+conn.LocalAddr().String())
	}
	return show(interrupted, w, modem, length, version, []stage{
		{title: "The cell sends no SIB9, so there is only NITZ, in whole seconds.", sources: ports},
		{title: fmt.Sprintf("Three NTP servers answer through the cell, in %v. The cell's frames carry their time.", emulator.DefaultRoundTrip), sources: all},
		{title: `You declare frames = "gps", since this network numbers its frames by GPS time.`, sources: all, gpsFrames: true},
	})
}

// stage is a part of the demonstration with one configuration.
type stage struct {
	title     string
	sources   []string
	gpsFrames bool
}

func (s stage) config() (*config.Config, error) {
	cfg := config.Default()
	cfg.Clock.Mode = config.Observe
	cfg.NTP.Listen = []string{"127.0.0.1:0"}
	cfg.Daemon.Control = ""
	cfg.Warnings.Receive = true
	if err := cfg.UseSources(s.sources); err != nil {
		return nil, err
	}
	cfg.Sources[0].GPSFrames = s.gpsFrames
	return cfg, cfg.Resolve()
}
