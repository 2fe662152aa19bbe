package state

import (
	"bytes"
	"fmt"
	"hash/crc32"
	"os"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/sib9timed/sib9timed/clock"
	"github.com/sib9timed/sib9timed/internal/testkit/testenv"
	"github.com/sib9timed/sib9timed/source"
)

var golden = Clock{
	Memory: source.Memory{
		LastGood: 1_790_000_000_000_000_001, FrequencyPPM: new(-12.345),
		Resume: &source.Resume{At: 5e10, UTC: 1_790_000_001_030_000_000, Bound: 30 * time.Millisecond, Kind: source.KindSIB9},
	},
	Boot: "00000000-0000-4000-8000-000000000000+0s",
}

func goldenFile(t testing.TB) []byte {
	b, err := os.ReadFile(testenv.Data("state-v1.json"))
	if err != nil {
		t.Fatal(err)
	}
	return b
}

func TestVersion1(t *testing.T) {
	got, err := Load[Clock](Files{}, testenv.Data("state-v1.json"), ClockFormat)
	if diff := cmp.Diff(golden, got); err != nil || diff != "" {
		t.Error(err, diff)
	}
	path := t.TempDir() + "/clock.json"
	if got, err := Load[Clock](Files{}, path, ClockFormat); err != nil || got != (Clock{}) {
		t.Errorf("a missing file gives %v, %v", got, err)
	}
	// What a power cut in the middle of a save leaves.
	if err := os.WriteFile(path+".new", []byte("{"), 0o600); err != nil || Save(Files{}, path, ClockFormat, golden) != nil {
		t.Fatal("cannot save", err)
	}
	if written, _ := os.ReadFile(path); !bytes.Equal(written, goldenFile(t)) {
		t.Errorf("wrote %s", written)
	}
}

func TestDamageIsNeverReadAsOtherValues(t *testing.T) {
	whole := goldenFile(t)
	for i := range whole {
		damaged := [][]byte{whole[:i]}
		for bit := range 8 {
			b := bytes.Clone(whole)
			b[i] ^= 1 << bit
			damaged = append(damaged, b)
		}
		for _, b := range damaged {
			if got, err := Decode[Clock](bytes.NewReader(b), ClockFormat); err == nil && !cmp.Equal(got, golden) {
				t.Fatalf("%s reads as %+v", b, got)
			}
		}
	}
}

func TestAnEstimateHoldsOnlyInItsOwnBoot(t *testing.T) {
	if golden.Recall(golden.Boot, 6e10).Resume == nil || golden.Recall("another", 6e10).Resume != nil || golden.Recall(golden.Boot, 4e10).Resume != nil {
		t.Error("Recall keeps or drops the estimate wrongly")
	}
	c := golden
	c.Learn(new(clock.NewTracker(clock.Config{}).Snapshot(0)), 0, "boot")
	if c.LastGood != golden.LastGood || c.FrequencyPPM != golden.FrequencyPPM || c.Resume != nil {
		t.Errorf("while unsynced, it learned %+v", c)
	}
}

func FuzzState(f *testing.F) {
	_, data, _ := bytes.Cut(bytes.TrimSpace(goldenFile(f)), []byte(`"data":`))
	f.Add(goldenFile(f))
	f.Add(data[:len(data)-1])
	f.Fuzz(func(t *testing.T, b []byte) {
		// Also behind a right checksum, or the fuzzer would never get past it.
		for _, file := range [][]byte{b, fmt.Appendf(nil, `{"format":%q,"version":1,"crc32":%d,"data":%s}`, ClockFormat, crc32.ChecksumIEEE(b), b)} {
			c, err := Decode[Clock](bytes.NewReader(file), ClockFormat)
			if err != nil {
				continue
			}
			tracker := clock.NewTracker(clock.Config{})
			tracker.Restore(c.Recall(c.Boot, 6e10))
			s := tracker.Snapshot(6e10)
			f, _ := s.Frequency()
			if _, bound, ok := s.At(6e10); s.State == clock.Synced || ok && bound <= 0 || !(max(f, -f) <= 501) {
				t.Fatalf("%s, bound %v, %v ppm", s.State, bound, f)
			}
		}
	})
}
