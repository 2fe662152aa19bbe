package status

import (
	"time"

	"github.com/sib9timed/sib9timed/convert"
	"github.com/sib9timed/sib9timed/internal/wire/rrc"
	"github.com/sib9timed/sib9timed/source"
)

// Frames says how the frame numbers of a source's cell lie against GPS time.
type Frames string

// The values of Frames. It is empty if none are being counted.
const (
	FramesCounted     Frames = "counted" // the time is too coarse to tell
	FramesLookLikeGPS Frames = "look-like-gps"
	FramesNotGPS      Frames = "not-gps"
	FramesDeclared    Frames = "declared-gps"
	FramesContradict  Frames = "declared-but-not-gps"
)

// tellingBound is the widest bound within which a cell seldom fits by chance.
const tellingBound = 100 * time.Millisecond

// JudgeFrames holds a beat against the time in use at that instant, and its bound.
func JudgeFrames(beat source.Beat, at convert.GPS, bound time.Duration) Frames {
	offset := rrc.Nearest(time.Duration(at) - beat.Count)
	fits := offset.Abs() <= bound+rrc.Alignment+max(beat.Early, beat.Late, beat.Delay)
	switch {
	case beat.Declared && fits:
		return FramesDeclared
	case beat.Declared:
		return FramesContradict
	case !fits:
		return FramesNotGPS
	case bound <= tellingBound:
		return FramesLookLikeGPS
	}
	return FramesCounted
}
