package guest

import (
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/sib9timed/sib9timed/internal/testkit/testenv"
)

func TestLintianFindsNoError(t *testing.T) {
	if testing.Short() {
		t.Skip("it builds a package")
	}
	lintian, dir := testenv.Program(t, "lintian"), t.TempDir()
	build := exec.Command("packaging/build", "amd64")
	build.Dir = testenv.Root()
	build.Env = append(os.Environ(), "NFPM="+testenv.Program(t, "nfpm"), "VERSION=1.0", "FORMATS=deb", "OUT="+dir)
	if out, err := build.CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	debs, _ := filepath.Glob(dir + "/*.deb")
	flags := []string{"--allow-root", "--fail-on", "error", "--suppress-tags", "statically-linked-binary"}
	if out, err := exec.Command(lintian, append(flags, debs...)...).CombinedOutput(); err != nil || len(debs) != 2 {
		t.Errorf("%v on %v\n%s", err, debs, out)
	}
}
