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
	"github.com/sib9timed/sib9timed/convert"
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

// learnFrom returns what is saved of a time that three samples like this one give.
func learnFrom(c Clock, sample source.Sample) Clock {
	tracker := clock.NewTracker(clock.Config{})
	tracker.Restore(c.Recall("another boot", 0))
	sample.Early, sample.Late = time.Millisecond, time.Millisecond
	for range 3 {
		sample.At = sample.At.Add(time.Second)
		sample.UTC = sample.UTC.Add(time.Second)
		tracker.Add(sample)
	}
	c.Learn(new(tracker.Snapshot(sample.At)), sample.At, "boot")
	return c
}

func TestOnlyAWellSupportedTimeIsSavedAsAFloor(t *testing.T) {
	const now, ahead = 1_800_000_000e9, 1_800_000_000e9 + 682*86400e9
	for name, c := range map[string]struct {
		sample         source.Sample
		floor, vouched bool
	}{
		"a cell":                  {source.Sample{Kind: source.KindSIB9}, true, true},
		"an authenticated server": {source.Sample{Kind: source.KindNTP, Upstream: source.Upstream{Stratum: 2, Authenticated: true}}, true, true},
		"a plain server":          {source.Sample{Kind: source.KindNTP, Upstream: source.Upstream{Stratum: 4}}, true, false},
		"a server's own clock":    {source.Sample{Kind: source.KindNTP, Upstream: source.Upstream{Stratum: 1, Local: true}}, false, false},
		"NITZ":                    {source.Sample{Kind: source.KindNITZ}, false, false},
		"the modem's clock":       {source.Sample{Kind: source.KindNITZ, Presumed: true}, false, false},
	} {
		c.sample.UTC = now
		saved := learnFrom(Clock{}, c.sample)
		if (saved.LastGood != 0) != c.floor || (saved.Certain() != 0) != c.vouched {
			t.Errorf("%s: saved %+v", name, saved)
		}
		if r := saved.Resume; r == nil || r.Upstream != c.sample.Upstream || r.Presumed != c.sample.Presumed {
			t.Errorf("%s: its origin is saved as %+v", name, r)
		}
		// An earlier release saved a modem's clock that was far ahead.
		old := Clock{Memory: source.Memory{LastGood: ahead}, Vouched: ahead}
		if mended := learnFrom(old, c.sample); old.Certain() != 0 || (mended.LastGood < ahead) != c.floor || mended.Certain() >= ahead {
			t.Errorf("%s: the old floor became %+v", name, mended)
		}
	}
}

func TestALeapSecondFromServersIsSaved(t *testing.T) {
	leap := source.Leap{At: convert.FromTime(time.Date(2070, 1, 1, 0, 0, 0, 0, time.UTC)), Step: 1}
	tracker := clock.NewTracker(clock.Config{})
	tracker.Restore(source.Memory{Leap: leap})
	sample := source.Sample{Kind: source.KindSIB9, UTC: leap.At.Add(time.Hour), Late: time.Millisecond}
	for range 5 {
		sample.At, sample.UTC = sample.At.Add(time.Second), sample.UTC.Add(time.Second)
		tracker.Add(sample)
	}
	var c Clock
	c.Learn(new(tracker.Snapshot(sample.At)), sample.At, "boot")
	if got := c.Recall("a later boot", 0).Leap; got != leap {
		t.Errorf("recalled %+v, want %+v", got, leap)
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
