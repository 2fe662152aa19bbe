package output

import (
	"bytes"
	"fmt"
	"time"

	"github.com/sib9timed/sib9timed/clock"
	"github.com/sib9timed/sib9timed/convert"
	"github.com/sib9timed/sib9timed/internal/daemon/part"
	"github.com/sib9timed/sib9timed/internal/daemon/state"
	"github.com/sib9timed/sib9timed/source"
)

const (
	savedState = "saved state"
	saveEvery  = time.Hour
	// leastAge keeps a time that changes several times in a row from using up the writes that Flash allows.
	leastAge = time.Minute
)

// Store keeps clock.json: what the next run of the daemon should know.
type Store struct {
	plain
	files  part.Files
	path   string // empty if nothing is kept
	bootID []byte
	count  func() *source.Count

	saved   state.Clock
	savedAt source.Raw // zero if a save is due
	// The era and the confirmation of the time that was saved.
	era         int
	unconfirmed bool
}

// OpenStore reads the file, so it is not for the loop. count returns the frame count to be saved.
func OpenStore(env *part.Env, path string, count func() *source.Count) *Store {
	s := &Store{files: env.Flash.Files(savedState, part.Hourly).Later(), path: path, count: count}
	s.bootID, _ = s.files.Read("/proc/sys/kernel/random/boot_id")
	if path != "" {
		var err error
		if s.saved, err = state.Load[state.Clock](s.files, path, state.ClockFormat); err != nil {
			env.Report(savedState, fmt.Errorf("%w; ignoring it", err))
		}
	}
	return s
}

// Boot names this run of the raw clock, which a reboot or a suspend ends. It is empty if that is not known.
func (s *Store) Boot(slept time.Duration) string {
	if s.bootID == nil {
		return ""
	}
	return fmt.Sprintf("%s+%v", bytes.TrimSpace(s.bootID), slept.Round(part.LeastSuspend))
}

// Recall returns what still holds.
func (s *Store) Recall(v *part.View) source.Memory { return s.saved.Recall(s.Boot(v.Slept), v.At) }

// Certain returns the saved time by which certificates may be judged, or zero.
func (s *Store) Certain() convert.UTC { return s.saved.Certain() }

// Update saves hourly, and ahead of that when there is news.
func (s *Store) Update(v *part.View) {
	if v.State != clock.Synced {
		return
	}
	age := v.At.Sub(s.savedAt)
	outdated := v.Era != s.era || v.Unconfirmed != s.unconfirmed
	if s.savedAt == 0 || age >= saveEvery || outdated && age >= leastAge || s.lacks(v) {
		s.save(v, s.Boot(v.Slept))
	}
}

// lacks reports whether a save would add something that the file does not have at all.
func (s *Store) lacks(v *part.View) bool {
	_, settled := v.Frequency()
	frequency := s.saved.FrequencyPPM == nil && settled && !v.Unconfirmed
	floor := !s.saved.Firm && v.Firm()
	count := s.saved.Count == nil && v.Method == clock.MethodFrames && s.count() != nil
	leap := s.saved.Leap != v.AnnouncedLeap() && !v.Unconfirmed
	return frequency || floor || count || leap
}

// Close saves no time to resume: an operator who restarts the daemon means it to start afresh.
func (s *Store) Close(v *part.View) { s.save(v, "") }

func (s *Store) save(v *part.View, boot string) {
	before := s.saved
	s.savedAt, s.era, s.unconfirmed = v.At, v.Era, v.Unconfirmed
	s.saved.Learn(&v.Snapshot, v.At, boot)
	s.saved.Count, s.saved.CountBoot = s.count(), ""
	if s.saved.Count != nil {
		s.saved.CountBoot = s.Boot(v.Slept)
	}
	if s.saved != before {
		s.write()
	}
}

// Forget drops all but the frequency.
func (s *Store) Forget() {
	s.saved = state.Clock{Memory: source.Memory{FrequencyPPM: s.saved.FrequencyPPM}}
	s.savedAt = 0
	s.write()
}

func (s *Store) write() {
	if s.path != "" {
		_ = state.Save(s.files, s.path, state.ClockFormat, s.saved) // it reports for itself
	}
}
