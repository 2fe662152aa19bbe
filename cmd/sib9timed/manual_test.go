package main

import (
	"cmp"
	"context"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"
)

const clone = "../.."

// runElsewhere lists the manual's commands that need root or a gateway, each with the
// file whose test runs its like, and the words that do so. All others are run here.
var runElsewhere = map[string]struct{ file, words string }{
	"go test ./...":                           {".ci/run", "go test ./..."},
	"packaging/build arm64":                   {"packaging/guest/host_test.go", "packaging/build amd64"},
	"sudo dpkg -i dist/sib9timed_*_arm64.deb": {"packaging/guest/inside_test.go", "dpkg -i /debs/sib9timed_"},
	"sudo sib9timed status":                   {"packaging/guest/beside_test.go", `"sib9timed status"`},
	"sudo systemctl reload sib9timed":         {"packaging/guest/gateway_test.go", "systemctl reload sib9timed"},
	"sudo systemctl stop sib9timed":           {"packaging/guest/inside_test.go", "systemctl stop sib9timed"},
	"sudo systemctl start sib9timed":          {"packaging/guest/inside_test.go", "systemctl start sib9timed"},
	// This one is run on the emulator's port, by the guide's own steps.
	"sudo sib9timed probe --against pool.example.net diag:/dev/ttyUSB0": {"docs/guide.md", "\nsib9timed probe --against 127.0.0.1:"},
}

var (
	fenced = regexp.MustCompile("(?ms)^```(\\w*)\n(.*?)^```$")
	// harmless is what may be run here, outside a here-document.
	harmless = regexp.MustCompile(`^(go (run|build|install) |sib9timed (run --config gateway.toml|status|wait|simulate|query 127\.|probe --against 127\.)|cat >|echo |cd |kill |sleep |\w+=)`)
	// claim is a line of quoted output that the command must bear out.
	claim = regexp.MustCompile(`(?m)^ *(?:State +(\w+)|Count GPS time +(\w+)|Error bound +± ([\d.]+ m?s)|synced .* ± ([\d.]+ m?s) )`)
)

// step is a block of commands, and the output that the page quotes for it.
type step struct{ commands, quoted string }

func readSteps(t *testing.T, page string) (steps []step) {
	text, err := os.ReadFile(filepath.Join(clone, page))
	must(t, err)
	for _, block := range fenced.FindAllStringSubmatch(string(text), -1) {
		switch language, body := block[1], block[2]; language {
		case "sh":
			steps = append(steps, step{commands: runnable(t, body)})
		case "text":
			steps[len(steps)-1].quoted += body
		case "toml":
			cli(t, "check-config", "--config", write(t, filepath.Join(t.TempDir(), "config"), body)).want(t, 0)
		default:
			t.Fatalf("this block is not marked as sh, text or toml:\n%s", body)
		}
	}
	return steps
}

// runnable returns the commands that are to be run here, and accounts for the others.
func runnable(t *testing.T, block string) string {
	var script strings.Builder
	inDocument := false
	for line := range strings.Lines(block) {
		command, _, _ := strings.Cut(line, " #")
		command = strings.TrimSpace(command)
		if other, listed := runElsewhere[command]; listed {
			if text, _ := os.ReadFile(filepath.Join(clone, other.file)); !strings.Contains(string(text), other.words) {
				t.Errorf("%s no longer runs %q", other.file, command)
			}
			continue
		}
		if !inDocument && !harmless.MatchString(command) {
			t.Fatalf("no test is known to run %q", command)
		}
		inDocument = strings.HasSuffix(command, "<<EOF") || inDocument && command != "EOF"
		script.WriteString(line)
	}
	if text := script.String(); strings.Contains(text, "cat >gateway.toml") && !strings.Contains(text, `clock.mode = "observe"`) {
		t.Fatal("the page's daemon would steer this machine's clock")
	}
	return script.String()
}

// runSteps runs them in one shell, as a reader would, and returns the output of each.
func runSteps(t *testing.T, steps []step) []string {
	dir, err := os.MkdirTemp("", "manual") // short enough for a socket
	must(t, err)
	defer os.RemoveAll(dir)
	private := strings.NewReplacer("/tmp/", dir+"/", ":12300", ":"+freePort(t), ":12301", ":"+freePort(t))

	const mark = "end-of-step"
	script := ""
	for _, s := range steps {
		script += private.Replace(s.commands) + "echo " + mark + "\n"
	}
	ctx, cancel := context.WithTimeout(t.Context(), 5*time.Minute)
	defer cancel()
	shell := exec.CommandContext(ctx, "bash", "-ec", script+"wait")
	shell.Dir, shell.Env = clone, append(os.Environ(), "TMPDIR="+dir, "GOBIN="+dir, "NOTIFY_SOCKET=")
	shell.SysProcAttr, shell.WaitDelay = &syscall.SysProcAttr{Setpgid: true}, time.Second
	out, err := shell.CombinedOutput()
	if err != nil {
		if shell.Process != nil {
			_ = syscall.Kill(-shell.Process.Pid, syscall.SIGKILL) // what the page left in the background
		}
		t.Fatalf("%v:\n%s", err, out)
	}
	return strings.Split(string(out), mark)
}

// bearsOut reports whether the output makes a claim too. A bound may differ by a factor, for a busy machine.
func bearsOut(output string, quoted []string) bool {
	for _, got := range claim.FindAllStringSubmatch(output, -1) {
		want, have := boundIn(quoted), boundIn(got)
		if got[1] == quoted[1] && got[2] == quoted[2] && have >= want/2 && have <= want*5/2 {
			return true
		}
	}
	return false
}

func boundIn(match []string) time.Duration {
	d, _ := time.ParseDuration(strings.ReplaceAll(cmp.Or(match[3], match[4]), " ", "")) // zero if it has none
	return d
}

func TestTheCommandsOfTheManualDoWhatItSays(t *testing.T) {
	if testing.Short() {
		t.Skip("it waits in real time")
	}
	t.Parallel()
	for _, page := range []string{"README.md", "docs/guide.md"} {
		t.Run(filepath.Base(page), func(t *testing.T) {
			t.Parallel()
			steps := readSteps(t, page)
			outputs := runSteps(t, steps)
			for i, s := range steps {
				for _, quoted := range claim.FindAllStringSubmatch(s.quoted, -1) {
					if !bearsOut(outputs[i], quoted) {
						t.Errorf("the page quotes %q for\n%s\nbut that printed:\n%s", quoted[0], s.commands, outputs[i])
					}
				}
			}
		})
	}
}

func TestTheReadmeListsEveryPage(t *testing.T) {
	readme, err := os.ReadFile(filepath.Join(clone, "README.md"))
	must(t, err)
	_, table, _ := strings.Cut(string(readme), "\n## Manual\n")
	pages, err := filepath.Glob(clone + "/docs/*.md")
	must(t, err)
	for _, page := range append(pages, "CONTRIBUTING.md") {
		if page = strings.TrimPrefix(page, clone+"/"); !strings.Contains(table, "]("+page+") |") {
			t.Errorf("the table lacks %s", page)
		}
	}
}
