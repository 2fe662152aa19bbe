package ntpserve

import (
	"time"

	"golang.org/x/sys/unix"
)

// interfaceTable caches the policy's word on each interface.
type interfaceTable [64]struct {
	index   uint32
	refused bool
	until   time.Duration
}

// refuses reports whether requests that came in on an interface get no answer.
// One that cannot be named is refused.
func (s *Server) refuses(fd int, index uint32, now time.Duration) bool {
	if s.policy.Refuse == nil {
		return false
	}
	e := &s.interfaces[index%uint32(len(s.interfaces))]
	if e.index != index || now >= e.until {
		request, _ := unix.NewIfreq("") // only a name that is too long fails
		request.SetUint32(index)
		e.index, e.until = index, now+10*time.Second
		e.refused = unix.IoctlIfreq(fd, unix.SIOCGIFNAME, request) != nil || s.policy.Refuse(request.Name())
	}
	return e.refused
}
