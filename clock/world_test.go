package clock_test

import (
	"cmp"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/sib9timed/sib9timed/clock"
	"github.com/sib9timed/sib9timed/convert"
	"github.com/sib9timed/sib9timed/internal/core/interpret"
	"github.com/sib9timed/sib9timed/source"
)

const (
	us     = time.Microsecond
	ms     = time.Millisecond
	second = time.Second
	minute = time.Minute
	hour   = time.Hour
	day    = 24 * hour
)

// world is a gateway whose true time is known. Whatever a test does in it, it
// fails as soon as the estimate or the system clock is outside its stated bound.
type world struct {
	*testing.T
	rng   *rand.Rand
	leaps *convert.LeapTable

	// The truth at the start of the present second.
	tai     convert.TAI
	raw     source.Raw
	elapsed time.Duration
	crystal float64 // its frequency error, without the thermal swing
	rate    float64

	tracker    *clock.Tracker
	discipline clock.Discipline
	kernel     *clock.Simulated
	settings   map[string]interpret.Settings
	readers    map[string]*interpret.Interpreter
	queue      []source.Sample

	// fooled lifts the check, for when every source lies and nothing can show it.
	fooled bool

	snapshot clock.Snapshot
	action   clock.Action
	bound    time.Duration
	off      time.Duration // of the system clock
	states   []clock.State
	causes   []string
	steps    []time.Duration
	verdicts map[clock.Verdict]int
	errors   []time.Duration // of the system clock, each second since mark
}

func date(s string) convert.UTC {
	var u convert.UTC
	if err := u.UnmarshalText([]byte(s)); err != nil {
		panic(err)
	}
	return u
}

func newWorld(t *testing.T) *world { return worldAt(t, "2027-03-09T10:00:00Z", clock.Config{}) }

// baseSeed is CLOCK_TEST_SEED, which gives every test other noise.
func baseSeed() uint64 {
	seed, _ := strconv.ParseUint(os.Getenv("CLOCK_TEST_SEED"), 10, 64)
	return seed
}

// worldAt starts a world whose system clock reads 1970.
func worldAt(t *testing.T, start string, cfg clock.Config) *world {
	t.Parallel()
	var name uint64
	for _, c := range t.Name() {
		name = 31*name + uint64(c)
	}
	w := &world{
		T: t, rng: rand.New(rand.NewPCG(baseSeed(), name)), leaps: cmp.Or(cfg.Leaps, convert.BuiltinLeaps()),
		raw: source.Raw(40 * second), settings: map[string]interpret.Settings{},
	}
	w.tai = w.leaps.TAI(date(start))
	w.crystal = (w.rng.Float64() - 0.5) * 80e-6
	w.kernel = clock.NewSimulated(w.raw, 0)
	w.restart(cfg)
	return w
}

// restart replaces the daemon and leaves the host running.
func (w *world) restart(cfg clock.Config) {
	w.tracker = clock.NewTracker(cfg)
	w.discipline = clock.Discipline{}
	w.queue = nil
	w.snapshot = w.tracker.Snapshot(w.raw)
	w.readers = map[string]*interpret.Interpreter{}
	w.mark()
}

// mark forgets the history so far.
func (w *world) mark() {
	w.states = nil
	w.causes = nil
	w.steps = nil
	w.errors = nil
	w.verdicts = map[clock.Verdict]int{}
}

func (w *world) utc() convert.UTC { return w.leaps.UTC(w.tai) }

// after returns the raw instant that lies d into the present second.
func (w *world) after(d time.Duration) source.Raw {
	return w.raw.Add(d + time.Duration(float64(d)*w.rate))
}

func (w *world) truth(at source.Raw) convert.TAI {
	return w.tai.Add(time.Duration(float64(at.Sub(w.raw)) / (1 + w.rate)))
}

// post queues a record for its arrival.
func (w *world) post(r source.Record) {
	in := cmp.Or(w.readers[r.Source], &interpret.Interpreter{Leaps: w.leaps})
	w.readers[r.Source], in.Settings = in, w.settings[r.Source]
	m, err := in.Read(r)
	if err != nil || !m.Sample.Present {
		w.Fatalf("no sample from %+v: %v %s", r, err, m.Why)
	}
	w.queue = append(w.queue, m.Sample.Value)
}

// run lets time pass, and calls each feed at the start of each true second.
func (w *world) run(d time.Duration, feeds ...feed) {
	w.Helper()
	for range d / second {
		w.crystal += w.rng.NormFloat64() * 1e-9
		w.rate = w.crystal + 0.2e-6*math.Sin(2*math.Pi*w.elapsed.Minutes()/30)
		for _, f := range feeds {
			f(w)
		}
		slices.SortStableFunc(w.queue, func(a, b source.Sample) int { return cmp.Compare(a.At, b.At) })
		w.deliver(w.after(600 * ms))
		w.steer(w.after(600 * ms))
		w.deliver(w.after(second))
		w.raw = w.after(second)
		w.tai = w.tai.Add(second)
		w.elapsed = w.elapsed + second
	}
}

// until runs up to a state, which must come within limit, and returns how long it took.
func (w *world) until(s clock.State, limit time.Duration, feeds ...feed) (took time.Duration) {
	w.Helper()
	for ; w.snapshot.State != s; took += second {
		if took >= limit {
			w.Fatalf("not %s after %v: %s", s, limit, w)
		}
		w.run(second, feeds...)
	}
	return took
}

func (w *world) deliver(until source.Raw) {
	for ; len(w.queue) > 0 && w.queue[0].At < until; w.queue = w.queue[1:] {
		w.verdicts[w.tracker.Add(w.queue[0])]++
		w.look(w.queue[0].At)
	}
}

func (w *world) look(now source.Raw) {
	old := w.snapshot
	w.snapshot = w.tracker.Snapshot(now)
	if w.snapshot.State != old.State {
		w.states = append(w.states, w.snapshot.State)
		w.causes = append(w.causes, w.snapshot.Cause)
	}
	utc, bound, ok := w.snapshot.At(now)
	w.bound = bound
	if ok != (w.snapshot.State != clock.Unsynced) {
		w.Fatalf("At gives %v: %s", ok, w)
	}
	if off := w.distance(utc, now); ok && !w.fooled && off.Abs() > bound {
		w.Fatalf("the estimate is off by %v: %s", off, w)
	}
}

// distance returns the error of a reading. In a repeated second it takes the nearer pass.
func (w *world) distance(u convert.UTC, at source.Raw) time.Duration {
	off := w.leaps.TAI(u).Sub(w.truth(at))
	if again := off + second; w.leaps.UTC(w.leaps.TAI(u).Add(second)) == u && again.Abs() < off.Abs() {
		return again
	}
	return off
}

func (w *world) steer(now source.Raw) {
	w.look(now)
	w.action = w.discipline.Update(&w.snapshot, now, w.kernel.Read(now))
	if err := w.kernel.Apply(w.action); err != nil {
		w.Fatal(err)
	}
	if w.action.Step != 0 {
		w.steps = append(w.steps, w.action.Step)
	}
	w.off = w.distance(w.kernel.Read(now), now)
	w.errors = append(w.errors, w.off)
	if w.action.Synced && !w.fooled && w.off.Abs() > w.action.MaxError {
		w.Fatalf("the kernel is told %v: %s", w.action.MaxError, w)
	}
}

// nudge steps the system clock as another program would.
func (w *world) nudge(by time.Duration) {
	w.kernel.Read(w.raw)
	if err := w.kernel.Apply(clock.Action{Step: by, Rate: w.action.Rate, Leap: w.action.Leap}); err != nil {
		w.Fatal(err)
	}
}

func (w *world) String() string {
	s := &w.snapshot
	return fmt.Sprintf("after %v: %s (%s) on %s, bound %v, system clock off by %v, steps %v, verdicts %v",
		w.elapsed, s.State, s.Cause, s.Source, w.bound, w.off, w.steps, w.verdicts)
}

func (w *world) want(ok bool, format string, args ...any) {
	w.Helper()
	if !ok {
		w.Errorf("want %s; %s", fmt.Sprintf(format, args...), w)
	}
}

// wantStates checks the changes of state since mark.
func (w *world) wantStates(states ...clock.State) {
	w.Helper()
	w.want(slices.Equal(w.states, states), "the changes %v, not %v %q", states, w.states, w.causes)
}

// wantWithin checks that since mark the system clock stayed this close without a step.
func (w *world) wantWithin(limit time.Duration) {
	w.Helper()
	worst := max(slices.Max(w.errors), -slices.Min(w.errors))
	w.want(worst <= limit && len(w.steps) == 0, "no step and an error within %v, not %v", limit, worst)
}

// wantRight checks that the clock is synced and this close now.
func (w *world) wantRight(limit time.Duration) {
	w.Helper()
	w.want(w.snapshot.State == clock.Synced && w.off.Abs() <= limit, "synced and within %v", limit)
}

// wantJitter checks the standard deviation of the system clock since mark.
func (w *world) wantJitter(limit time.Duration) {
	w.Helper()
	var sum, squares float64
	for _, e := range w.errors {
		sum = sum + float64(e)
		squares = squares + float64(e)*float64(e)
	}
	n := float64(len(w.errors))
	jitter := time.Duration(math.Sqrt(squares/n - sum*sum/n/n))
	w.Logf("jitter %v, bound %v", jitter, w.bound)
	w.want(jitter <= limit, "jitter within %v, not %v", limit, jitter)
}

// settle runs until the estimate is mature, and marks.
func (w *world) settle(feeds ...feed) {
	w.Helper()
	w.run(10*minute, feeds...)
	if w.snapshot.State != clock.Synced {
		w.Fatalf("not synced: %s", w)
	}
	w.mark()
}
