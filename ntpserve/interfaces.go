package ntpserve

import (
	"time"

	"golang.org/x/sys/unix"
)

// interfaceTable caches the policy's word on each interface, by index.
type interfaceTable struct {
	refused map[uint32]bool
	until   time.Duration
}

// refuses reports whether requests that came in on an interface get no answer.
// One that cannot be named is refused.
func (s *Server) refuses(fd int, index uint32, now time.Duration) bool {
	if s.policy.Refuse == nil {
		return false
	}
	t := &s.interfaces
	if now >= t.until {
		clear(t.refused)
		t.until = now + 10*time.Second
	}
	refused, known := t.refused[index]
	if !known {
		request, _ := unix.NewIfreq("") // only a name that is too long fails
		request.SetUint32(index)
		refused = unix.IoctlIfreq(fd, unix.SIOCGIFNAME, request) != nil || s.policy.Refuse(request.Name())
		t.refused[index] = refused
	}
	return refused
}
