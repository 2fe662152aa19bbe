package capture

import "github.com/sib9timed/sib9timed/internal/wire/rrc"

// Wanted reports whether m may go into a recording. A dedicated message can
// carry a subscriber's signalling, so it may only if it brings the time.
func (m Message) Wanted() bool {
	if m.Type != rrc.NRDCCH {
		return m.Type != ""
	}
	msg, err := rrc.Decode(m.Type, m.Data)
	return err == nil && msg.Reference.Present
}
