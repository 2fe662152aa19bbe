package main

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"net/netip"
	"os"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/spf13/pflag"

	"github.com/sib9timed/sib9timed/internal/emulator"
	"github.com/sib9timed/sib9timed/internal/host/port"
	"github.com/sib9timed/sib9timed/internal/pause"
	"github.com/sib9timed/sib9timed/source"
)

// scene is an emulated modem and what is to happen to it.
type scene struct {
	emulator.Config
	start, firmware, fault string
	zone                   time.Duration
	after, lasting         time.Duration
	warning, typical       bool
	habits                 []string
}

func names[T ~string](list []T) string {
	return strings.ReplaceAll(strings.Trim(fmt.Sprint(list), "[]"), " ", ", ")
}

func sceneFlags(flags *pflag.FlagSet, offset time.Duration) *scene {
	s := &scene{}
	flags.DurationVar(&s.Offset, "offset", offset, "how far the network is ahead of this host")
	flags.StringVar(&s.start, "start", "", "the network's `TIME` at the start, such as 2038-01-19T03:14:00Z (default the host's)")
	flags.Float64Var(&s.PPM, "ppm", 0, "how much faster the network runs than this host's oscillator")
	flags.DurationVar(&s.Delay, "delay", time.Millisecond, "least delay of a report")
	flags.DurationVar(&s.Jitter, "jitter", 300*time.Microsecond, "mean of its further, random delay")
	flags.DurationVar(&s.USBPoll, "usb-poll", emulator.DefaultUSBPoll, "how often the host fetches QMI messages; 0 for at once, as over PCIe")
	flags.DurationVar(&s.Paging, "paging", emulator.DefaultPaging, "time between frame numbers on the diagnostic port")
	flags.DurationVar(&s.zone, "zone", time.Hour, "local time minus UTC")
	flags.StringVar(&s.firmware, "firmware", string(emulator.Pulses), "`NAME` of how QMI gives the time: "+names(emulator.Firmwares))
	flags.StringVar(&s.fault, "fault", string(emulator.Healthy), "`NAME` of what goes wrong: "+names(emulator.Faults))
	flags.StringSliceVar(&s.habits, "habit", nil, "`NAME` of a habit that some modems have; repeats: "+names(emulator.Habits))
	flags.DurationVar(&s.after, "fault-after", 0, "when the fault begins")
	flags.DurationVar(&s.lasting, "fault-for", 0, "how long it lasts (default for ever)")
	flags.BoolVar(&s.warning, "warning", false, "broadcast a test warning every five seconds, always the same")
	flags.BoolVar(&s.typical, "typical", false, "an idle modem in a cell without SIB9: short for --firmware ordinary --habit no-broadcast,idle-paging")
	return s
}

func (s *scene) modem() (*emulator.Modem, error) {
	if s.typical {
		s.firmware, s.habits = string(emulator.Ordinary), append(s.habits, string(emulator.NoBroadcast), string(emulator.IdlePaging))
	}
	s.Firmware = emulator.Firmware(s.firmware)
	s.Quarters = int(s.zone / (15 * time.Minute))
	switch {
	case !slices.Contains(emulator.Firmwares, s.Firmware):
		return nil, misuse("--firmware must be one of %s", names(emulator.Firmwares))
	case !slices.Contains(emulator.Faults, emulator.Fault(s.fault)):
		return nil, misuse("--fault must be one of %s", names(emulator.Faults))
	case s.Vendor != "" && !slices.Contains(emulator.Vendors, s.Vendor):
		return nil, misuse("--vendor must be one of %s", names(emulator.Vendors))
	case s.zone%(15*time.Minute) != 0 || s.Quarters < -48 || s.Quarters > 56:
		return nil, misuse("--zone must be whole quarter hours from -12h to 14h")
	case s.Delay < 0 || s.Jitter < 0 || !(max(s.PPM, -s.PPM) <= 10000) || s.Offset.Abs() > 50*365*24*time.Hour:
		return nil, misuse("--delay and --jitter cannot be negative; --ppm is at most 10000, and --offset 50 years")
	case s.Paging < 10*time.Millisecond:
		return nil, misuse("--paging must be at least 10ms")
	case s.start != "":
		if err := s.Start.UnmarshalText([]byte(s.start)); err != nil {
			return nil, misuse("--start: %w", err)
		}
	}
	for _, name := range s.habits {
		if !slices.Contains(emulator.Habits, emulator.Habit(name)) {
			return nil, misuse("--habit must be one of %s", names(emulator.Habits))
		}
		s.Habits = append(s.Habits, emulator.Habit(name))
	}
	if s.USBPoll == 0 {
		s.USBPoll = -1
	}
	m := emulator.New(s.Config)
	if s.after == 0 {
		m.SetFault(emulator.Fault(s.fault))
	}
	return m, nil
}

// play brings on the fault and the warnings, until ctx ends.
func (s *scene) play(ctx context.Context, m *emulator.Modem) {
	if s.after > 0 {
		defer time.AfterFunc(s.after, func() { m.SetFault(emulator.Fault(s.fault)) }).Stop()
	}
	if s.lasting > 0 {
		defer time.AfterFunc(s.after+s.lasting, func() { m.SetFault(emulator.Healthy) }).Stop()
	}
	for pause.For(ctx, 5*time.Second) {
		if s.warning {
			m.Repeat(emulator.TestWarning, "This is a test of the public warning system. No action is needed.")
		}
	}
}

type emulatedPort struct {
	kind, link string
	serve      func(context.Context, source.Port)
}

var simulateCommand = command{
	name: "simulate", summary: "Run the modem emulator by itself",
	details: "It prints a source for each port, which run --source and probe accept, and runs until stopped.",
	setup: func(flags *pflag.FlagSet) action {
		s := sceneFlags(flags, 0)
		flags.StringVar(&s.Vendor, "vendor", "quectel", "`NAME` of the AT side's maker: "+names(emulator.Vendors))
		qmiLink := flags.String("link", "", "make a symbolic link at `PATH` to the QMI port")
		atLink := flags.String("at-link", "", "make a symbolic link at `PATH` to the AT port")
		mbimLink := flags.String("mbim-link", "", "also offer MBIM, with a symbolic link at `PATH`")
		diagLink := flags.String("diag-link", "", "also offer the diagnostic port, with a symbolic link at `PATH`")
		router := flags.Bool("qrtr", false, "also offer QMI over QRTR on the local node")
		servers := flags.StringArray("ntp", nil, "also serve the true time by NTP on the loopback `ADDRESS:PORT`; repeats")
		roundTrip := flags.Duration("round-trip", emulator.DefaultRoundTrip, "how long those servers take to answer")
		length := flags.Duration("for", 0, "stop after this long")
		return func(ctx context.Context, _ []string) error {
			m, err := s.modem()
			if err != nil {
				return err
			}
			if *roundTrip < 0 || *roundTrip > time.Minute {
				return misuse("--round-trip must be from 0 to 1m")
			}
			var running sync.WaitGroup
			defer running.Wait()
			ctx, stop := untilSignal(ctx)
			defer stop()
			if *length > 0 {
				defer time.AfterFunc(*length, stop).Stop()
			}
			for _, address := range *servers {
				conn, err := listenOnLoopback(address)
				if err != nil {
					return err
				}
				running.Go(func() { m.ServeNTP(ctx, conn, *roundTrip) })
				fmt.Printf("ntp:%s\n", conn.LocalAddr())
			}
			ports := []emulatedPort{{"qmi", *qmiLink, m.ServeQMI}, {"at", *atLink, m.ServeAT}}
			if *mbimLink != "" {
				ports = append(ports, emulatedPort{"mbim-proxy", *mbimLink, m.ServeMBIM})
			}
			if *diagLink != "" {
				ports = append(ports, emulatedPort{"diag", *diagLink, m.ServeDIAG})
			}
			for _, p := range ports {
				pty, err := port.OpenPty()
				if err != nil {
					return err
				}
				running.Go(func() { p.serve(ctx, pty) })
				if p.link != "" {
					if err := relink(pty.Path, p.link); err != nil {
						return err
					}
					defer os.Remove(p.link)
				}
				fmt.Printf("%s:%s\n", p.kind, pty.Path)
			}
			running.Go(func() { s.play(ctx, m) })
			if *router {
				return m.ServeQRTR(ctx, func(node uint32) { fmt.Printf("qrtr:%d\n", node) })
			}
			<-ctx.Done()
			return nil
		}
	},
}

// listenOnLoopback keeps made-up time from reaching another host.
func listenOnLoopback(address string) (net.PacketConn, error) {
	if a, err := netip.ParseAddrPort(address); err != nil || !a.Addr().IsLoopback() {
		return nil, misuse("--ntp takes a loopback address and a port, such as 127.0.0.1:12300")
	}
	return net.ListenPacket("udp", address)
}

// relink replaces a link that an earlier emulator left, and nothing else.
func relink(target, link string) error {
	if old, err := os.Readlink(link); err == nil && strings.HasPrefix(old, "/dev/pts/") {
		if err := os.Remove(link); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	return os.Symlink(target, link)
}
