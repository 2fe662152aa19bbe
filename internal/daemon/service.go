package daemon

import (
	"net"
	"os"
	"strconv"
	"sync/atomic"
	"time"

	systemd "github.com/coreos/go-systemd/v22/daemon"

	"github.com/sib9timed/sib9timed/clock"
	"github.com/sib9timed/sib9timed/source"
)

// statusEvery is how often systemd's status line is renewed while the state stays.
const statusEvery = 10 * time.Second

// service talks to systemd, if that started us.
type service struct {
	present bool
	sending atomic.Bool
	every   time.Duration
	last    source.Raw
	state   clock.State
}

func (s *service) ready() {
	s.present, _ = systemd.SdNotify(false, systemd.SdNotifyReady+"\nSTATUS=unsynced: no time yet")
	s.every = statusEvery
	if watchdog, _ := systemd.SdWatchdogEnabled(false); watchdog > 0 {
		s.every = min(s.every, watchdog/2-clock.Interval)
	}
}

// alive is called from the clock loop, so a stuck loop is noticed and a silent modem is not.
func (s *service) alive(now source.Raw, state clock.State, line func() string) {
	if s.present && (state != s.state || now.Sub(s.last) >= s.every) {
		s.last, s.state = now, state
		s.notify(systemd.SdNotifyWatchdog + "\nSTATUS=" + line())
	}
}

func (s *service) stopping() { s.notify(systemd.SdNotifyStopping) }

// notify does not wait for a socket that is full.
func (s *service) notify(text string) {
	if s.present && s.sending.CompareAndSwap(false, true) {
		go func() {
			_, _ = systemd.SdNotify(false, text)
			s.sending.Store(false)
		}()
	}
}

// inheritedSockets returns the UDP sockets that systemd has passed. go-systemd would
// link TLS for this, at 0.8 MB even where NTS is left out.
func inheritedSockets() (conns []*net.UDPConn) {
	const first = 3
	count, _ := strconv.Atoi(os.Getenv("LISTEN_FDS"))
	ours := os.Getenv("LISTEN_PID") == strconv.Itoa(os.Getpid())
	for _, name := range []string{"LISTEN_PID", "LISTEN_FDS", "LISTEN_FDNAMES"} {
		_ = os.Unsetenv(name) // they are not for hooks
	}
	for fd := first; ours && fd < first+count; fd++ {
		file := os.NewFile(uintptr(fd), "inherited socket")
		conn, _ := net.FilePacketConn(file)
		file.Close()
		if udp, ok := conn.(*net.UDPConn); ok {
			conns = append(conns, udp)
		}
	}
	return conns
}
