package ntpserve

import (
	"cmp"
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/sib9timed/sib9timed/internal/testkit/testenv"
)

// ahead is how far the served time is from the system's, so that a client that
// reports it must have believed us.
const ahead = 100 * time.Second

// outsider runs a client against a server in a namespace of its own, and checks
// that the offset found by the pattern is there only if the server is synchronised.
func outsider(t *testing.T, pattern string, client func(t *testing.T, h *host, s *Server, good bool) string) {
	for name, good := range map[string]bool{"accepts": true, "refuses": false} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			h, clock := newHost(t), synced(ahead)
			clock.state.Synced = good
			s := New(clock.read, Policy{Keys: testKeys()})
			h.serve(s, ":123")
			out := client(t, h, s, good)
			found := regexp.MustCompile(pattern).FindStringSubmatch(out)
			switch {
			case s.Stats().Packets[Served] == 0:
				t.Errorf("the client was never served: %+v\n%s", s.Stats(), out)
			case good != (found != nil):
				t.Errorf("the client said:\n%s", out)
			case good && math.Abs(must(strconv.ParseFloat(found[1], 64))-ahead.Seconds()) > 1:
				t.Errorf("want an offset of %v:\n%s", ahead, out)
			}
		})
	}
}

func write(t testing.TB, dir, name, text string) string {
	path := filepath.Join(dir, name)
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

// chronyBase keeps chronyd away from the machine's own files and sockets.
func chronyBase(dir string) string {
	return "cmdport 0\nbindcmdaddress /\npidfile " + dir + "/pid\n"
}

func TestChrony(t *testing.T) {
	t.Parallel()
	for _, options := range []string{"", "xleave", "key 1", "key 2 xleave", "version 3 key 1"} {
		t.Run(cmp.Or(options, "plain"), func(t *testing.T) {
			t.Parallel()
			outsider(t, `System clock wrong by (\S+) seconds`, func(t *testing.T, h *host, s *Server, good bool) string {
				dir, limit := t.TempDir(), "30"
				if !good {
					limit = "2"
				}
				config := chronyBase(dir) + "port 0\nlog rawmeasurements\nlogdir " + dir + "\nkeyfile " + write(t, dir, "keys", keyFile) +
					"\nserver 127.0.0.1 minpoll -4 maxpoll -4 " + options + "\n"
				var out string
				eventually(t, "chronyd to have enough replies to judge by", func() bool {
					// -Q measures and sets nothing.
					out, _ = h.run(nil, testenv.Program(t, "chronyd"), "-Q", "-u", "root", "-t", limit, "-f", write(t, dir, "conf", config))
					return good || s.Stats().Packets[Served] >= 3
				})
				stats := s.Stats()
				if signed := strings.Contains(options, "key"); signed != (stats.Authenticated > 0) {
					t.Errorf("counted %+v", stats)
				}
				// chronyd marks an interleaved reply with I, after the mode.
				log, _ := os.ReadFile(dir + "/measurements.log")
				if good && strings.Contains(options, "xleave") != regexp.MustCompile(`111 111 1111 .* 4I `).Match(log) {
					t.Errorf("counted %+v, and chronyd measured:\n%s", stats, log)
				}
				return out
			})
		})
	}
}

func TestNtpdig(t *testing.T) {
	t.Parallel()
	outsider(t, `"offset":([^,]+),.*"stratum":1,"leap":"no-leap","adjusted":false`, func(t *testing.T, h *host, _ *Server, good bool) string {
		tools := testenv.Tools()
		libraries, _ := filepath.Glob(tools + "/usr/lib/*/ntp")
		// ntpdig sets the clock only with -S or -s. It looks for its C library beside the module.
		env := []string{"PYTHONDONTWRITEBYTECODE=1", "PYTHONPATH=" + tools + "/usr/lib/python3/dist-packages", "LD_LIBRARY_PATH=" + strings.Join(libraries, ":")}
		out, ok := h.run(env, testenv.Program(t, "ntpdig"), "--json", "-t", "20", "127.0.0.1")
		if ok != good || !good && !strings.Contains(out, "Response dropped") {
			t.Errorf("ntpdig succeeded: %v\n%s", ok, out)
		}
		return out
	})
}

func TestBusybox(t *testing.T) {
	t.Parallel()
	outsider(t, `reply from 127.0.0.1: offset:(\S+) .*strat:1 `, func(t *testing.T, h *host, _ *Server, _ bool) string {
		program := testenv.Program(t, "busybox")
		if applets, _ := exec.Command(program, "--list").Output(); !strings.Contains(string(applets), "\nntpd\n") {
			program = testenv.Program(t, "busybox-ntpd") // Debian leaves the applet out
		}
		// -w only watches, and never ends by itself.
		var out lockedBuffer
		cmd := exec.Command(program, "ntpd", "-n", "-w", "-p", "127.0.0.1")
		cmd.Stderr = &out
		h.do(cmd.Start)
		defer stop(cmd)
		eventually(t, "busybox's verdict", func() bool {
			return strings.Contains(out.String(), "reach:") || strings.Contains(out.String(), "peer is unsynced")
		})
		return out.String()
	})
}
