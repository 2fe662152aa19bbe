package ntpserve

import (
	"context"
	"fmt"
	"os"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// turn is how long a flood may keep a worker from the scheduler, so that the
// goroutines that keep the time run promptly even on one core.
const turn = 500 * time.Microsecond

// run answers requests until ctx ends.
//
// In Go's poller the socket would wake a thread for every packet in and out, and
// a blocking call would keep the runtime's monitor busy. So the poller gets an
// epoll instance instead, which reports the socket once each time it is armed.
func (w *worker) run(ctx context.Context) error {
	epoll, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	if err != nil {
		return fmt.Errorf("epoll: %w", err)
	}
	_ = unix.SetNonblock(epoll, true) // if this fails, so does Read
	file := os.NewFile(uintptr(epoll), "epoll")
	defer file.Close()
	defer context.AfterFunc(ctx, func() { _ = file.SetReadDeadline(time.Unix(1, 0)) })()
	raw, err := file.SyscallConn()
	if err != nil {
		return err
	}
	armed := unix.EpollEvent{Events: unix.EPOLLIN | unix.EPOLLONESHOT}
	if err := unix.EpollCtl(epoll, unix.EPOLL_CTL_ADD, w.fd, &armed); err != nil {
		return fmt.Errorf("epoll: %w", err)
	}
	var event unix.EpollEvent
	ended := raw.Read(func(uintptr) bool {
		event.Events = 0
		_, _, _ = unix.RawSyscall6(unix.SYS_EPOLL_PWAIT, uintptr(epoll), uintptr(unsafe.Pointer(&event)), 1, 0, 0, 0)
		w.stamping = event.Events&unix.EPOLLERR != 0
		if err = w.drain(); err == nil {
			err = os.NewSyscallError("epoll_ctl", unix.EpollCtl(epoll, unix.EPOLL_CTL_MOD, w.fd, &armed))
		}
		return err != nil
	})
	if err != nil || ctx.Err() != nil {
		return err
	}
	return ended
}

// drain answers the requests that are waiting, for one turn at most.
func (w *worker) drain() error {
	for began := time.Now(); time.Since(began) < turn; {
		n, errno := transfer(unix.SYS_RECVMMSG, w.fd, w.in[:], 0)
		switch errno {
		case 0:
			w.answerBatch(n)
		case unix.EBADF, unix.ENOTSOCK, unix.ENOSYS, unix.EPERM, unix.EINVAL, unix.EFAULT: // these would recur for ever
			return fmt.Errorf("recvmmsg: %w", errno)
		}
		if w.stamping {
			w.collectStamps()
		}
		if n == 0 {
			break
		}
	}
	return nil
}
