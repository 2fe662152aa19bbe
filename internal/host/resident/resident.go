// Package resident keeps down the memory that the program's own file takes.
package resident

import (
	"bufio"
	"fmt"
	"os"
	"strings"

	"golang.org/x/sys/unix"
)

// Trim unmaps the program's code and constants. Starting up touches most of them once, TLS
// included. What is used again comes back from the page cache, and the kernel may drop the rest.
func Trim() {
	self, _ := os.Executable()
	smaps, err := os.Open("/proc/self/smaps")
	if err != nil {
		return
	}
	defer smaps.Close()
	var from, to uintptr
	var ours bool
	for lines := bufio.NewScanner(smaps); lines.Scan(); {
		line := lines.Text()
		var rights string
		if self != "" && strings.HasSuffix(line, " "+self) {
			_, err := fmt.Sscanf(line, "%x-%x %s", &from, &to, &rights)
			ours = err == nil && !strings.Contains(rights, "w")
		} else if changed, ok := strings.CutPrefix(line, "Anonymous:"); ok {
			if ours && strings.TrimSpace(changed) == "0 kB" { // a page that was relocated would be lost
				_, _, _ = unix.Syscall(unix.SYS_MADVISE, from, to-from, unix.MADV_NOHUGEPAGE) // or it comes back 2 MB at a time
				_, _, _ = unix.Syscall(unix.SYS_MADVISE, from, to-from, unix.MADV_DONTNEED)
			}
			ours = false
		}
	}
}
