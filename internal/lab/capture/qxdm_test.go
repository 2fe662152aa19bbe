package capture

import (
	"bytes"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/sib9timed/sib9timed/internal/wire/diag"
)

func TestQXDMFiles(t *testing.T) {
	first, other, second := logged(diag.LogLTE, 0, lteBody("633c")), logged(0x1234, 1, nil), logged(diag.LogLTE, 2, lteBody("633c"))
	const message = "lte-bcch-dl-sch 7e7d sfn 966 subframe 3 pci-7@1300"
	want := diagStart + message + "\n2.5ms " + message

	header := append([]byte{44}, make([]byte, 43)...)
	dlf := slices.Concat(header, first[4:], other[4:], second[4:])
	if got := transcript(NewDLF(bytes.NewReader(dlf)), nil); got != want || !IsDLF(dlf) {
		t.Errorf("DLF: got\n%s", got)
	}
	if got := transcript(NewDLF(bytes.NewReader(dlf[:len(dlf)-1])), nil); !strings.HasSuffix(got, "skipped item 4: the file ends within it") {
		t.Errorf("cut DLF: got\n%s", got)
	}

	hdf := slices.Concat([]byte("any header\x10\x00\x20\x00\x21"), first, make([]byte, 70_000), other, []byte{0x10}, second, []byte("end"))
	if got := transcript(NewHDF(iotest.HalfReader(bytes.NewReader(hdf))), nil); got != want || !IsHDF(hdf) || IsDLF(hdf) {
		t.Errorf("HDF: got\n%s", got)
	}

	for _, text := range []string{strings.Repeat("some text\n", 7000), strings.Repeat("t\x00e\x00x\x00t\x00", 7000)} {
		if IsDLF([]byte(text)) || IsHDF([]byte(text)) {
			t.Errorf("%.9q was taken for a log", text)
		}
	}
}

func FuzzQXDM(f *testing.F) {
	item := logged(diag.LogLTE, 0, lteBody("633c"))
	f.Add(item)
	f.Add(item[4:])
	f.Fuzz(func(t *testing.T, file []byte) {
		IsDLF(file)
		IsHDF(file)
		for _, got := range []string{transcript(NewDLF(bytes.NewReader(file)), nil), transcript(NewHDF(bytes.NewReader(file)), nil)} {
			if got == "" || strings.Count(got, "\n") > len(file)/diag.ItemHeader*2+2 {
				t.Errorf("got %q", got)
			}
		}
	})
}
