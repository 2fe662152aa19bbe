// Package sources has the one table of the kinds of source. The configuration,
// the help text, probe, auto and the daemon all take them from here.
package sources

import (
	"context"
	"net"
	"strconv"
	"time"

	"github.com/sib9timed/sib9timed/internal/emulator"
	"github.com/sib9timed/sib9timed/internal/host/discover"
	"github.com/sib9timed/sib9timed/internal/wire/nts"
	"github.com/sib9timed/sib9timed/source"
	"github.com/sib9timed/sib9timed/source/at"
	"github.com/sib9timed/sib9timed/source/diag"
	"github.com/sib9timed/sib9timed/source/gpsd"
	"github.com/sib9timed/sib9timed/source/gsmtap"
	"github.com/sib9timed/sib9timed/source/mbim"
	"github.com/sib9timed/sib9timed/source/modemmanager"
	"github.com/sib9timed/sib9timed/source/ntp"
	"github.com/sib9timed/sib9timed/source/pps"
	"github.com/sib9timed/sib9timed/source/qmi"
)

// Role is what a kind of source is for.
type Role int

// The roles.
const (
	Modem   Role = iota // an endpoint of a modem, which probe can try
	Search              // it finds a modem's endpoints by itself
	Pulse               // it names no second, so it is no use alone
	Network             // it comes over a network
	MadeUp              // its time reaches the clock and the LAN only on request
)

// Kind is a row of the table.
type Kind struct {
	Name    string
	Example string // of what follows the colon; empty if nothing does
	Help    string
	Role    Role
	// Check, if set, judges what follows the colon. Without it, that must not be empty.
	Check func(where string) error
	// Find, if set, lists the places that auto and probe should try.
	Find func(*discover.Survey) []string
	// Supplementary says that auto runs it in addition to the best of the others.
	Supplementary bool
	// Use says how it uses a port, so that one which is wrong or somebody else's is left alone.
	Use  discover.Use
	Open func(where string, o Options) source.Feed
}

// Options is all that any kind may need.
type Options struct {
	Host        discover.Host
	AT          at.Options
	NTP         ntp.Options
	Warnings    [][2]uint16
	PulseLocked func() bool // as in qmi.Options
	// Found says that the endpoint was not named by the operator.
	Found        bool
	NoDiagnostic bool     // auto leaves that port alone
	Exclude      []string // and these, which may be patterns
	// NamesGPSD reports whether the configuration has a gpsd source, so that auto needs none. It may be nil.
	NamesGPSD func() bool
	// Ledgers keeps QMI client ids across a crash. It may be nil.
	Ledgers *Ledgers
	// LogLedgers does the same for the diagnostic logs that we switched on. It may be nil.
	LogLedgers *LogLedgers
	// Quality reports the best that the source has delivered since an instant.
	Quality func(since source.Raw) Quality
	// Neighbours lets auto remember across a reload who else uses the ports. It may be nil.
	Neighbours *Neighbours
	// Emulator backs a sim source. If nil, a default one is made.
	Emulator *emulator.Modem

	guard *guard // of the endpoint that is being opened
	// The endpoints that auto opens share these.
	watcher    *discover.Watcher
	neighbours *Neighbours
}

// Kinds returns the table. auto tries the rows in this order.
func Kinds() []Kind {
	return []Kind{
		{Name: "auto", Help: "find the modem (the default)", Role: Search, Open: openAuto},
		{
			Name: "qmi", Example: "/dev/cdc-wdm0", Help: "QMI on a device that nothing else reads",
			Find: free(discover.QMI), Use: discover.Use{Protocol: discover.QMI},
			Open: func(where string, o Options) source.Feed { return qmi.Stream(o.guard.open, o.qmi(where)) },
		},
		{
			Name: "qmi-proxy", Example: "/dev/cdc-wdm0", Help: "QMI shared with ModemManager",
			Find: shared(discover.QMI), Use: discover.Use{Protocol: discover.QMI, Proxied: true},
			Open: func(where string, o Options) source.Feed { return qmi.Proxy(where, o.qmi(where)) },
		},
		{
			Name: "mbim-proxy", Example: "/dev/cdc-wdm0", Help: "MBIM shared with ModemManager",
			Find: shared(discover.MBIM), Use: discover.Use{Protocol: discover.MBIM, Proxied: true},
			Open: func(where string, o Options) source.Feed {
				return mbim.Proxy(where, mbim.Options{QMI: o.qmi(where), AT: o.at()})
			},
		},
		{Name: "qrtr", Example: "0", Help: "QMI over the IPC router, on that node", Check: checkNode, Find: (*discover.Survey).Routers, Open: openQRTR},
		{
			Name: "diag", Example: "/dev/ttyUSB0", Help: "a Qualcomm modem's diagnostic port", Supplementary: true,
			Find: free(discover.DIAG), Use: discover.Use{Protocol: discover.DIAG},
			Open: func(where string, o Options) source.Feed { return diag.Stream(o.guard.open, o.diag(where)) },
		},
		{
			Name: "at", Example: "/dev/ttyUSB3", Help: "AT commands",
			Find: free(discover.AT), Use: discover.Use{Protocol: discover.AT},
			Open: func(where string, o Options) source.Feed { return at.Device(where, o.at()) },
		},
		{
			Name: "modemmanager", Help: "ModemManager's network time, as the last resort", Find: managed,
			Open: func(string, Options) source.Feed { return modemmanager.Feed },
		},
		{Name: "pps", Example: "/dev/pps0", Help: "the modem's pulse, beside one of the above", Role: Pulse, Open: plain(pps.Device)},
		{Name: "gsmtap", Example: "127.0.0.1:4729", Help: "RRC messages relayed over UDP", Role: Network, Check: checkPort, Open: plain(gsmtap.Listen)},
		{Name: "gpsd", Example: "127.0.0.1:2947", Help: "GNSS time from gpsd", Role: Network, Check: checkPort, Open: plain(gpsd.Client)},
		{Name: "ntp", Example: "HOST", Help: "a witness and fallback", Role: Network, Check: checkHost, Open: openNTP},
		{Name: "nts", Example: "HOST", Help: "the same, authenticated by NTS", Role: Network, Check: checkNTS, Open: openNTS},
		{Name: "replay", Example: "FILE", Help: "a recording, at its own speed", Role: MadeUp, Open: plain(play)},
		{Name: "sim", Help: "the modem emulator", Role: MadeUp, Open: simulate},
	}
}

func free(p discover.Protocol) func(*discover.Survey) []string {
	return func(s *discover.Survey) []string { return s.Free(p) }
}

func shared(p discover.Protocol) func(*discover.Survey) []string {
	return func(s *discover.Survey) []string { return s.Shared(p) }
}

func managed(s *discover.Survey) []string {
	if s.Managed {
		return []string{""}
	}
	return nil
}

func plain(open func(where string) source.Feed) func(string, Options) source.Feed {
	return func(where string, _ Options) source.Feed { return open(where) }
}

func (o Options) qmi(device string) qmi.Options {
	q := qmi.Options{Warnings: o.Warnings, PulseLocked: o.PulseLocked}
	if o.guard != nil && o.guard.yields() { // a reply to somebody else then ends the feed too
		q.Busy = o.guard.busy
	}
	if o.Ledgers != nil && device != "" {
		q.Ledger = ledger{o.Ledgers, device}
	}
	return q
}

func (o Options) diag(device string) diag.Options {
	d := diag.Options{Busy: o.guard.busy}
	if o.LogLedgers != nil {
		d.Ledger = logLedger{o.LogLedgers, device}
	}
	return d
}

func (o Options) at() at.Options {
	a := o.AT
	a.Warnings, a.Open = o.Warnings, o.guard.open
	return a
}

func openNTP(where string, o Options) source.Feed {
	return ntp.Client(where, o.NTP)
}

func openNTS(where string, o Options) source.Feed { return ntp.Secure(where, o.NTP) }

func checkNTS(where string) error {
	if !nts.Built {
		return nts.ErrLeftOut
	}
	return checkHost(where)
}

func openQRTR(where string, o Options) source.Feed {
	node, _ := strconv.ParseUint(where, 10, 32) // checkNode has seen it
	return qmi.QRTR(uint32(node), o.qmi(""))
}

func simulate(_ string, o Options) source.Feed {
	modem := o.Emulator
	if modem == nil {
		modem = emulator.New(emulator.Config{Delay: time.Millisecond, Jitter: 300 * time.Microsecond})
	}
	connect := func(serve func(context.Context, source.Port)) func() (source.Port, error) {
		return func() (source.Port, error) {
			host, device := net.Pipe()
			go serve(context.Background(), device) // until the feed closes its end
			return host, nil
		}
	}
	if modem.Firmware == emulator.Ordinary {
		return diag.Stream(connect(modem.ServeDIAG), diag.Options{})
	}
	return qmi.Stream(connect(modem.ServeQMI), o.qmi(""))
}
