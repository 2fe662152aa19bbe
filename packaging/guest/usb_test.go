package guest

import (
	"encoding/binary"
	"io"
	"os"
	"slices"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/sib9timed/sib9timed/internal/wire/mbim"
)

// qmiFunction is the device's end of a QMI interface on USB, made with FunctionFS. The
// kernel's own qmi_wwan and cdc-wdm drivers bind to the other end.
type qmiFunction struct {
	control, notify *os.File
	requests        *io.PipeReader
	responses       chan []byte
}

func newQMIGadget(t *testing.T) *qmiFunction {
	sh(t, `modprobe dummy_hcd num=2; modprobe libcomposite
		mountpoint -q /sys/kernel/config || mount -t configfs none /sys/kernel/config
		mkdir /sys/kernel/config/usb_gadget/qmi; cd /sys/kernel/config/usb_gadget/qmi
		echo 0x1209 >idVendor; echo 0x0002 >idProduct; mkdir configs/c.1 functions/ffs.qmi; ln -s functions/ffs.qmi configs/c.1
		modprobe qmi_wwan; echo 1209 0002 >/sys/bus/usb/drivers/qmi_wwan/new_id
		mkdir /run/qmi; mount -t functionfs qmi /run/qmi`)
	open := func(name string) *os.File {
		fd, err := unix.Open("/run/qmi/"+name, unix.O_RDWR|unix.O_CLOEXEC, 0)
		must(t, err)
		return os.NewFile(uintptr(fd), name) // blocking, since endpoints cannot be polled
	}
	f := &qmiFunction{control: open("ep0"), responses: make(chan []byte, 64)}
	const every32ms = 9
	descriptors := []byte{
		9, 4, 0, 0, 3, 0xff, 0xff, 0xff, 0,
		7, 5, 0x81, 3, 8, 0, every32ms,
		7, 5, 0x82, 2, 0, 2, 0,
		7, 5, 0x03, 2, 0, 2, 0,
	}
	const version2, fullAndHighSpeed, stringsMagic = 3, 3, 2
	_, err := f.control.Write(slices.Concat(mbim.Words(version2, uint32(20+2*len(descriptors)), fullAndHighSpeed, 4, 4), descriptors, descriptors))
	must(t, err)
	_, err = f.control.Write(mbim.Words(stringsMagic, 16, 0, 0))
	must(t, err)
	f.notify = open("ep1")
	var toModem *io.PipeWriter
	f.requests, toModem = io.Pipe()
	go f.serveControl(toModem)
	sh(t, "echo dummy_udc.0 >/sys/kernel/config/usb_gadget/qmi/UDC")
	t.Cleanup(func() { sh(t, "echo >/sys/kernel/config/usb_gadget/qmi/UDC") })
	return f
}

// serveControl answers SEND_ENCAPSULATED_COMMAND and GET_ENCAPSULATED_RESPONSE.
func (f *qmiFunction) serveControl(toModem io.Writer) {
	const setup, toHost = 4, 0x80
	fd := int(f.control.Fd())
	for event := make([]byte, 12); ; {
		if n, _ := unix.Read(fd, event); n != len(event) || event[8] != setup {
			continue
		}
		if event[0]&toHost != 0 {
			var response []byte
			if len(f.responses) > 0 {
				response = <-f.responses
			}
			_, _ = unix.Write(fd, response)
			continue
		}
		data := make([]byte, binary.LittleEndian.Uint16(event[6:]))
		if n, _ := unix.Read(fd, data); n > 0 {
			_, _ = toModem.Write(data[:n])
		}
	}
}

func (f *qmiFunction) Read(b []byte) (int, error) { return f.requests.Read(b) }

func (f *qmiFunction) Write(b []byte) (int, error) {
	f.responses <- b
	_, err := f.notify.Write([]byte{0xa1, 1, 0, 0, 0, 0, 0, 0}) // RESPONSE_AVAILABLE
	return len(b), err
}

func (f *qmiFunction) SetWriteDeadline(time.Time) error { return nil }

func (f *qmiFunction) Close() error { return f.requests.Close() }
