package ntpserve

import (
	"context"
	"fmt"
	"os"
	"time"

	"golang.org/x/sys/unix"
)

// turn is how long a flood may keep a worker from the scheduler, so that the
// goroutines that keep the time run promptly even on one core.
const turn = 500 * time.Microsecond

// run answers requests until ctx ends.
//
// In Go's poller the socket would wake a thread for every packet in and out, and
// a blocking call would keep the runtime's monitor busy. So the poller gets an
// epoll instance instead, which holds the socket only while that does no harm.
func (w *worker) run(ctx context.Context) (err error) {
	if w.epoll, err = unix.EpollCreate1(unix.EPOLL_CLOEXEC); err != nil {
		return fmt.Errorf("epoll: %w", err)
	}
	_ = unix.SetNonblock(w.epoll, true) // if this fails, so does Read
	file := os.NewFile(uintptr(w.epoll), "epoll")
	defer file.Close()
	defer context.AfterFunc(ctx, func() { _ = file.SetReadDeadline(time.Unix(1, 0)) })()
	raw, err := file.SyscallConn()
	if err != nil {
		return err
	}
	ended := raw.Read(func(uintptr) bool {
		if err = w.drain(); err == nil {
			err = w.watch()
		}
		return err != nil
	})
	if err != nil || ctx.Err() != nil {
		return err
	}
	return ended
}

// watch wakes the worker when something is waiting, or already is.
func (w *worker) watch() error {
	if w.watched {
		return nil
	}
	w.watched = true
	return os.NewSyscallError("epoll_ctl", unix.EpollCtl(w.epoll, unix.EPOLL_CTL_ADD, w.fd, &unix.EpollEvent{Events: unix.EPOLLIN}))
}

// unwatch spares the kernel a call to epoll for each packet. For a reply that it
// stamps, it would make two between the stamp and the wire.
func (w *worker) unwatch() {
	if w.watched {
		w.watched = unix.EpollCtl(w.epoll, unix.EPOLL_CTL_DEL, w.fd, nil) != nil
	}
}

// drain answers the requests that are waiting, for one turn at most.
func (w *worker) drain() error {
	for first, began := true, time.Duration(0); ; first = false {
		n, errno := transfer(unix.SYS_RECVMMSG, w.fd, w.in[:], 0)
		switch errno {
		case 0:
			w.answerBatch(n)
		case unix.EBADF, unix.ENOTSOCK, unix.ENOSYS, unix.EPERM, unix.EINVAL, unix.EFAULT: // these would recur for ever
			return fmt.Errorf("recvmmsg: %w", errno)
		}
		if first {
			began = w.now
		}
		if w.stamping || first && n == 0 { // a stamp may be what woke us
			w.collectStamps()
		}
		if !w.stamping && (n == 0 || n < batchSize && !w.flooded) {
			return nil
		}
		w.unwatch()
		if w.now-began > turn {
			return nil
		}
	}
}
