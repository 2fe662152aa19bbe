package interpret

import (
	"maps"
	"slices"
	"time"

	"github.com/sib9timed/sib9timed/internal/wire/atline"
)

const (
	noSign = "nothing shows that the network has set the modem's clock: it must register with automatic update (+CTZU) on. " +
		"If the modem needs no such setting, set trust_modem_clock = true for the source"
	belied = "the modem's clock contradicts the network's last report"
)

// sign gathers what shows that the network has set a modem's clock.
type sign struct {
	// informed says that the source tells of registration. Without that, the clock is taken at its word.
	informed   bool
	registered bool
	domain     string          // that which registered says of
	updates    map[string]bool // the settings that let NITZ set the clock
	// tooLate says that update was off while the modem was registered. NITZ comes on attaching.
	tooLate bool
	shown   bool
}

func (s *sign) register(reg atline.Registration) {
	s.informed = true
	if !reg.InService && reg.Domain != s.domain && s.domain != "" {
		return // a modem on one radio says "not registered" for the others
	}
	s.registered = reg.InService
	if reg.InService {
		s.domain = reg.Domain
	} else if s.updating() {
		s.tooLate = false
	}
}

func (s *sign) update(name string, on bool) {
	if s.updates == nil {
		s.updates = map[string]bool{}
	}
	wasOn, known := s.updates[name]
	if on && known && !wasOn && !s.updating() {
		s.tooLate = s.registered
	}
	s.updates[name] = on
}

// updating is true also if the source has not told.
func (s *sign) updating() bool {
	return len(s.updates) == 0 || slices.Contains(slices.Collect(maps.Values(s.updates)), true)
}

// holds takes by how much the clock has jumped since it was last read, and reports whether there is a sign.
func (s *sign) holds(jump time.Duration) bool {
	const leastJump = 2 * time.Second
	s.shown = s.shown || s.registered && s.updating() && (!s.tooLate || jump.Abs() > leastJump)
	return s.shown || !s.informed
}
