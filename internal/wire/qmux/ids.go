package qmux

import "fmt"

// CTL messages.
const (
	VersionInfo    = 0x0021
	AllocateClient = 0x0022
	ReleaseClient  = 0x0023
	ClientRevoked  = 0x0024
	ClientInvalid  = 0x0025
	Sync           = 0x0027 // as a request it frees other programs' clients: never send it
	ProxyOpen      = 0xff00
)

// DMS messages.
const (
	GetCapabilities = 0x0020
	GetDeviceTime   = 0x002f
)

// NAS messages.
const (
	Register          = 0x0003
	SupportedMessages = 0x001e
	ServingSystem     = 0x0024
	CellLocation      = 0x0043
	NITZ              = 0x004c
	GetSystemInfo     = 0x004d
	SystemInfo        = 0x004e
	GetNITZ           = 0x007d
	GetSIB16          = 0x007e
	SIB16             = 0x007f
	PulseReport       = 0x0120
	SyncLost          = 0x0121
	SetPulse          = 0x0122
	SIB9              = 0x0149
	GetSIB9           = 0x0150
)

// The TLVs of Register, each of which switches one indication on.
const (
	WantServingSystem = 0x13
	WantNITZ          = 0x17
	WantSystemInfo    = 0x18
	WantSIB16         = 0x27
	WantPulseReport   = 0x4f
	WantSyncLost      = 0x50
	WantSIB9          = 0x5e
)

// WMS messages.
const (
	EventReport        = 0x0001
	ActivateBroadcast  = 0x003c
	SetBroadcastConfig = 0x003d
	GetBroadcastConfig = 0x003e
)

// Error is a failure that the modem reported.
type Error uint16

// The errors that are acted on.
const (
	ErrClientsExhausted Error = 5
	ErrInvalidClient    Error = 7
	ErrNoNetwork        Error = 13
	ErrMissingArgument  Error = 17
	ErrNoEffect         Error = 26
	ErrInvalidService   Error = 31
	ErrInvalidArgument  Error = 48
	ErrInvalidCommand   Error = 71
	ErrUnavailable      Error = 74
	ErrNotSupported     Error = 94
)

var errorNames = map[Error]string{
	1: "malformed message", 2: "no memory", 3: "internal", 5: "client ids exhausted", 7: "invalid client id",
	13: "no network", 17: "missing argument", 25: "device unsupported", 26: "no effect", 31: "invalid service",
	48: "invalid argument", 52: "device not ready", 70: "invalid operation", 71: "invalid command",
	74: "information unavailable", 82: "access denied", 94: "not supported",
}

func (e Error) Error() string {
	if name, ok := errorNames[e]; ok {
		return fmt.Sprintf("QMI error %d (%s)", uint16(e), name)
	}
	return fmt.Sprintf("QMI error %d", uint16(e))
}

// Unsupported reports whether the firmware lacks the request altogether.
func (e Error) Unsupported() bool { return e == ErrInvalidCommand || e == ErrNotSupported || e == 25 }

// Result is the TLV that every response has. Zero means success.
func Result(e Error) TLV { return Field(0x02, uint16(min(e, 1)), uint16(e)) }

// Err returns the Error of a response that failed, or nil.
func (m Message) Err() error {
	if v := m.Get(0x02, 4); m.Kind == Response && v != nil && le.Uint16(v) != 0 {
		return Error(le.Uint16(v[2:]))
	}
	return nil
}
