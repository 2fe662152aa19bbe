package ntpserve

import "time"

const (
	// A flood is more than floodCount requests in floodWindow, which no LAN's clients come near.
	floodCount  = 256
	floodWindow = 20 * time.Millisecond
	// leastTimed is how many replies must go together to show what each takes.
	leastTimed = 8
)

// pace follows how fast requests come, and how fast the kernel sends replies.
type pace struct {
	since         time.Duration // when this window began
	count, before int           // in it, and in the last
	each          time.Duration // the least that sending one has lately taken
}

func (p *pace) flooded(now time.Duration, n int) bool {
	if age := now - p.since; age >= floodWindow {
		p.before = p.count
		if age >= 2*floodWindow {
			p.before = 0
		}
		p.since, p.count = now, 0
	}
	p.count += n
	return max(p.count, p.before) > floodCount
}

// learn follows a shorter time at once, and a longer one slowly.
func (p *pace) learn(each time.Duration) {
	if p.each == 0 || each < p.each {
		p.each = each
	} else {
		p.each += min(each-p.each, p.each) / 32
	}
}

// lead returns how long a reply waits for those ahead of it.
func (p *pace) lead(ahead int) time.Duration { return time.Duration(ahead) * p.each }
