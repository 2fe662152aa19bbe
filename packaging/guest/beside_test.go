package guest

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/beevik/ntp"
	"golang.org/x/sys/unix"

	"github.com/sib9timed/sib9timed/internal/daemon/status"
	"github.com/sib9timed/sib9timed/internal/host/port"
	"github.com/sib9timed/sib9timed/ntpserve"
)

const install = "dpkg -i /debs/sib9timed_1.1_amd64.deb"

// upstream serves NTP at 192.0.2.1, in a network namespace of its own.
func (g *gateway) upstream(t *testing.T) {
	sh(t, `ip netns add wan; ip link add wan0 type veth peer name eth0 netns wan
		ip addr add 192.0.2.2/24 dev wan0; ip link set wan0 up
		ip -n wan addr add 192.0.2.1/24 dev eth0; ip -n wan link set eth0 up`)
	listening := make(chan error)
	var conns []*net.UDPConn
	go func() {
		runtime.LockOSThread() // and never unlocked, so the thread ends with its namespace
		namespace, err := os.Open("/run/netns/wan")
		if err == nil {
			err = errors.Join(unix.Setns(int(namespace.Fd()), unix.CLONE_NEWNET), namespace.Close())
		}
		if err == nil {
			conns, err = ntpserve.Listen([]string{"192.0.2.1:123"})
		}
		listening <- err
	}()
	must(t, <-listening)
	modem := g.modem
	server := ntpserve.New(func() ntpserve.Reading {
		return ntpserve.Reading{System: time.Now(), UnixNano: int64(modem.UTC()), Synced: true, Stratum: 1, Bound: 50 * time.Millisecond}
	}, ntpserve.Policy{Allow: []netip.Prefix{netip.MustParsePrefix("192.0.2.0/24")}})
	go func() { _ = server.Serve(t.Context(), conns[0], 1) }()
}

func (g *gateway) inherit(t *testing.T) {
	g.newNetwork(t, "2027-02-01T00:00:00Z")
	g.upstream(t)
	sh(t, `printf '[Time]\nNTP=192.0.2.1\n' >/etc/systemd/timesyncd.conf; systemctl enable --now systemd-timesyncd`)
	appears(t, "/run/systemd/timesync/synchronized")
	expect(t, install, "(/etc/sib9timed/inherited-servers): 192.0.2.1 @dhcp")
	expect(t, "systemctl is-enabled systemd-timesyncd || true", "disabled")
	g.synced(t, "ntp:192.0.2.1")
	if r, err := ntp.Query("127.0.0.1"); err != nil || r.Stratum != 2 {
		t.Errorf("got %+v, %v", r, err)
	}

	sh(t, "systemctl stop sib9timed; ip link set wan0 down; date -s 2020-01-01; systemctl start sib9timed")
	expect(t, "date +%F; systemctl show -P Before sib9timed", "2027-02-01")
	expect(t, "timedatectl", "System clock synchronized: no")

	expect(t, "dpkg --purge sib9timed", "giving the clock back")
	sh(t, "systemctl is-enabled systemd-timesyncd; systemctl is-active systemd-timesyncd; systemctl disable --now systemd-timesyncd")
}

func (g *gateway) syncedVia(t *testing.T, endpoint string) {
	t.Helper()
	g.await(t, endpoint, func(s *status.Status) bool { return s.Sources[0].Via == endpoint && s.Sources[0].Up })
	g.synced(t, "auto")
	expect(t, "stat -c %U /proc/$(systemctl show -P MainPID sib9timed)/fd/2", "sib9timed")
}

func awaitOutput(t *testing.T, script, want string) {
	t.Helper()
	eventually(t, func() error {
		if got := sh(t, script+" 2>&1 || true"); !strings.Contains(got, want) {
			time.Sleep(time.Second)
			return fmt.Errorf("%s gave %q, want %q", script, got, want)
		}
		return nil
	})
}

func (g *gateway) managerOnQMI(t *testing.T) {
	g.newNetwork(t, "2027-02-02T00:00:00Z")
	go g.modem.ServeQMI(t.Context(), newQMIGadget(t))
	appears(t, "/dev/cdc-wdm0")

	sh(t, "systemctl enable ModemManager; "+install)
	g.await(t, "the port to be left alone", func(s *status.Status) bool { return strings.Contains(s.Why(), "belongs to ModemManager") })
	if n := g.modem.Stats().Clients; n != 0 {
		t.Errorf("%d clients before ModemManager has started", n)
	}
	sh(t, "systemctl start ModemManager")
	awaitOutput(t, "mmcli -m 0", "cdc-wdm0 (qmi)")
	g.syncedVia(t, "qmi-proxy:/dev/cdc-wdm0")

	// The other order.
	sh(t, "dpkg --purge sib9timed; "+install)
	g.syncedVia(t, "qmi-proxy:/dev/cdc-wdm0")
	expect(t, "sib9timed status", "shared through its proxy; it belongs to ModemManager")
	expect(t, "mmcli -m 0", "cdc-wdm0 (qmi)")
	sh(t, "dpkg --purge sib9timed; systemctl disable --now ModemManager")
}

func (g *gateway) mbimProxy(t *testing.T) {
	g.newNetwork(t, "2027-02-03T00:00:00Z")
	pty, err := port.OpenPty()
	must(t, err)
	go g.modem.ServeMBIM(t.Context(), pty)
	// The broker serves a pseudo-terminal only if it is told to.
	const dropIns = "/run/systemd/system/sib9timed-broker@.service.d"
	sh(t, "mkdir -p "+dropIns+`; printf '[Service]\nExecStart=\nExecStart=/usr/bin/sib9timed broker --allow `+pty.Path+`\n' >`+dropIns+"/pty.conf")
	sh(t, "systemd-run -u mbim /usr/libexec/mbim-proxy --no-exit; "+install)
	name := "mbim-proxy:" + pty.Path
	g.configure(t, name)
	g.await(t, "a refusal", func(s *status.Status) bool { return strings.Contains(s.Why(), "could cut the link") })
	sh(t, "mbimcli -p -d "+pty.Path+" --query-registration-state")
	g.synced(t, name)
	sh(t, "dpkg --purge sib9timed; systemctl stop mbim; rm -r "+dropIns)
	if stats := g.modem.Stats(); stats.Opens != 1 || stats.Closes != 0 || stats.Clients != 0 {
		t.Errorf("the modem saw %+v", stats)
	}
}

func (g *gateway) managerOnAT(t *testing.T) {
	g.newNetwork(t, "2027-02-04T00:00:00Z")
	g.modem.Vendor = "generic"
	g.modem.Quarters = 0 // in any other zone, ModemManager's digits need the cclk key
	sh(t, "systemctl enable --now ModemManager; "+install)
	go g.modem.ServeAT(t.Context(), gadget(t, "at", 0, "1209", "0001", 1))
	sh(t, "modprobe option; echo 1209 0001 >/sys/bus/usb-serial/drivers/option1/new_id")
	awaitOutput(t, "mmcli -m any --enable", "successfully enabled")
	g.syncedVia(t, "modemmanager")
	expect(t, "mmcli -K -m any | grep generic.state", "registered")
}

// grandmaster follows the manual, with stamps in software since the guest has no NIC.
func (g *gateway) grandmaster(t *testing.T) {
	g.newNetwork(t, "2027-02-01T12:00:00Z")
	g.plug(t)
	sh(t, install+`; cd /usr/share/sib9timed/ptp; cp *.service /etc/systemd/system/
		sed 's/^time_stamping.*/time_stamping software/' ptp4l.conf >/etc/sib9timed/ptp4l.conf
		printf '[[source]]\nfrom = "qmi:/dev/modem"\n[ptp]\nsocket = "/run/sib9timed-ptp4l/socket"\n' >/etc/sib9timed/sib9timed.toml
		ip link add lan0 up type veth peer name far0; ip link set far0 up
		systemctl daemon-reload; systemctl restart sib9timed sib9timed-ptp4l@lan0`)
	const ask = "pmc -u -b 0 -s /run/sib9timed-ptp4l/socket 'GET GRANDMASTER_SETTINGS_NP' | tr -s ' \\t\\n' ' '"
	awaitOutput(t, ask, "clockClass 6 ")
	restart := holdRestarts(t)
	sh(t, "systemctl kill -s STOP sib9timed") // for the watchdog to find
	awaitDeath(t)
	expect(t, ask, "clockClass 248 ")
	restart()
	awaitOutput(t, ask, "clockClass 6 ")
	sh(t, "systemctl stop sib9timed")
	expect(t, ask, "clockClass 248 ")
	sh(t, "systemctl stop sib9timed-ptp4l@lan0; ip link del lan0; rm /etc/sib9timed/ptp4l.conf; dpkg --purge sib9timed")
}
