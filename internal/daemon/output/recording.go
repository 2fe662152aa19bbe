package output

import (
	"sync/atomic"

	"github.com/sib9timed/sib9timed/internal/daemon/config"
	"github.com/sib9timed/sib9timed/internal/daemon/part"
	"github.com/sib9timed/sib9timed/internal/daemon/recorder"
	"github.com/sib9timed/sib9timed/internal/daemon/status"
	"github.com/sib9timed/sib9timed/source"
)

const recording = "recording"

// Recording writes what the sources deliver to a file, once that can be opened.
type Recording struct {
	plain
	count func() *source.Count
	file  atomic.Pointer[recorder.Recorder]
}

// OpenRecording waits for the disk, so it is not for the loop. count returns the present frame count.
func OpenRecording(env *part.Env, cfg *config.Config, count func() *source.Count) *Recording {
	r := &Recording{count: count}
	if cfg.Record.File == "" {
		return r
	}
	env.KeepTrying(recording, part.Seldom, func() error {
		file, err := recorder.Open(cfg.Record.File, int64(cfg.Record.MaxMegabytes)*1e6, func(err error) { env.Report(recording, err) })
		r.file.Store(file)
		return err
	})
	return r
}

// Put never waits.
func (r *Recording) Put(record source.Record) {
	if file := r.file.Load(); file != nil {
		file.Put(record)
	}
}

// Update tells the recorder what a new file must begin with.
func (r *Recording) Update(v *part.View) {
	file := r.file.Load()
	if file == nil {
		return
	}
	memory := source.Memory{Earliest: v.Config.Clock.Earliest, Resume: v.Resume(v.At), Count: r.count(), Leap: v.AnnouncedLeap()}
	if frequency, settled := v.Frequency(); settled {
		memory.FrequencyPPM = new(float64(frequency))
	}
	file.SetMemory(memory)
}

// Describe implements Describer.
func (r *Recording) Describe(s *status.Status) {
	if file := r.file.Load(); file != nil {
		s.RecordsLost = file.Lost()
	}
}

// Finish waits until all is written. It is for when the loop and every retry have ended.
func (r *Recording) Finish() {
	if file := r.file.Load(); file != nil {
		<-file.Close()
	}
}
