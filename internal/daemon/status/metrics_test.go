package status

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/sib9timed/sib9timed/convert"
	"github.com/sib9timed/sib9timed/internal/core/pipeline"
	"github.com/sib9timed/sib9timed/internal/testkit/testenv"
	"github.com/sib9timed/sib9timed/source"
)

// everyMetric is the scrape of a gateway that has a sample of each.
func everyMetric() string {
	s := gateway(time.Second, Source{
		Name: "auto", Kind: source.KindNITZ, Method: "nitz-poll", Age: new(time.Second),
		Rejected: map[string]int{"disagrees": 1}, Methods: []pipeline.Method{{}}, CellOffset: &pipeline.CellOffset{}, Frames: FramesCounted,
	})
	s.UTC, s.Offset, s.Frequency, s.Cell = new(convert.UTC), new(time.Second), new(1.0), `00101-"1`
	s.NTP.Packets = map[string]uint64{"served": 1}
	s.NTS, s.PTP = &NTS{Handshakes: map[string]uint64{"granted": 1}}, &PTP{}
	s.Explain()
	var out strings.Builder
	s.Metrics(&out)
	return out.String()
}

func shipped(t *testing.T, name string) []byte {
	t.Helper()
	text, err := os.ReadFile(filepath.Join(testenv.Root(), name))
	if err != nil {
		t.Fatal(err)
	}
	return text
}

func promtool(t *testing.T, args ...string) {
	t.Helper()
	if out, err := exec.CommandContext(t.Context(), testenv.Program(t, "promtool"), args...).CombinedOutput(); err != nil {
		t.Errorf("%v: %s", err, out)
	}
}

func TestMetricsNameTheTimeInUse(t *testing.T) {
	for _, want := range []string{
		`sib9timed_time_info{source="auto",kind="nitz",method="nitz-poll",cell="00101-\"1"} 1`,
		`sib9timed_guidance_info{code="nitz"} 1`,
		`sib9timed_source_selection{source="auto",selection="selected"} 1`,
		`sib9timed_source_selection{source="auto",selection="falseticker"} 0`,
	} {
		if !strings.Contains(everyMetric(), want) {
			t.Errorf("no %s", want)
		}
	}
}

func TestShippedFilesUseMetricsThatExist(t *testing.T) {
	scrape := everyMetric()
	for _, file := range []string{"packaging/dashboard.json", "packaging/alerts.yml", "docs/monitoring.md"} {
		names := regexp.MustCompile(`sib9timed_\w+`).FindAllString(string(shipped(t, file)), -1)
		if len(names) == 0 {
			t.Errorf("%s uses no metric", file)
		}
		for _, name := range names {
			if !regexp.MustCompile(`(?m)^` + name + `[{ ]`).MatchString(scrape) {
				t.Errorf("%s uses %s, which does not exist", file, name)
			}
		}
	}
}

func TestAlertRules(t *testing.T) { promtool(t, "test", "rules", "testdata/alerts_test.yml") }

func TestTheDashboardsQueriesParse(t *testing.T) {
	var dashboard struct {
		Panels []struct{ Targets []struct{ Expr string } }
	}
	if err := json.Unmarshal(shipped(t, "packaging/dashboard.json"), &dashboard); err != nil {
		t.Fatal(err)
	}
	rules := "groups:\n- name: dashboard\n  rules:\n"
	for i, panel := range dashboard.Panels {
		for j, target := range panel.Targets {
			rules += fmt.Sprintf("  - {record: panel_%d_%d, expr: %q}\n", i, j, target.Expr)
		}
	}
	path := filepath.Join(t.TempDir(), "rules.yml")
	if err := os.WriteFile(path, []byte(rules), 0o600); err != nil {
		t.Fatal(err)
	}
	promtool(t, "check", "rules", path)
}
