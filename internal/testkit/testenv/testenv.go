// Package testenv gives tests the outside programs and privileges that some of
// them need. Where one is missing a test is skipped, except in CI, where it fails.
package testenv

import (
	"os"
	"os/exec"
	"path/filepath"
	"testing"
)

// Skip skips the test with a reason, or fails it if SIB9TIMED_CI is set.
func Skip(t testing.TB, format string, args ...any) {
	t.Helper()
	if os.Getenv("SIB9TIMED_CI") != "" {
		t.Fatalf("CI must run this test: "+format, args...)
	}
	t.Skipf(format, args...)
}

// Tools is where .ci/tools unpacks the packages that must not be installed,
// because they would start a time daemon.
func Tools() string {
	if dir := os.Getenv("SIB9TIMED_TOOLS"); dir != "" {
		return dir
	}
	return "/var/tmp/sib9timed-tools"
}

// Program returns the path of an outside program.
func Program(t testing.TB, name string) string {
	t.Helper()
	for _, dir := range []string{Tools() + "/usr/bin/", Tools() + "/usr/sbin/", Tools() + "/bin/", "", "/usr/sbin/", "/usr/libexec/"} {
		if path, err := exec.LookPath(dir + name); err == nil {
			return path
		}
	}
	Skip(t, "%s is not installed; .ci/tools fetches it", name)
	return ""
}

// Namespaces makes sure that the test can create network namespaces.
func Namespaces(t testing.TB) {
	t.Helper()
	if err := exec.Command(Program(t, "unshare"), "--net", "true").Run(); err != nil {
		Skip(t, "cannot create a network namespace: %v", err)
	}
}

// Root returns the top of the source tree.
func Root() string { return root }

// root is found before any test changes the directory.
var root = func() string {
	dir, _ := os.Getwd()
	for ; dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
		if _, err := os.Stat(filepath.Join(dir, "go.mod")); err == nil {
			break
		}
	}
	return dir
}()

// Data returns the path of a file under testdata.
func Data(name string) string { return filepath.Join(Root(), "testdata", name) }
