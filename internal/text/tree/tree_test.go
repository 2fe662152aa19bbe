package tree

import (
	"encoding/json"
	"strings"
	"testing"
)

var sample = Object{
	{Name: "zone", Value: 8, Measure: 120, Unit: "min"},
	{Name: "text", Value: "a\x1bb"},
	{Name: "cells", Value: []any{Object{{Name: "id", Value: 7}}, Object{}}},
	{Name: "mnc", Value: []any{0, 1}},
}

func TestJSONKeepsOrder(t *testing.T) {
	got, err := json.Marshal(sample)
	if want := `{"zone":8,"zone_min":120,"text":"a\u001bb","cells":[{"id":7},{}],"mnc":[0,1]}`; err != nil || string(got) != want {
		t.Errorf("got %s, %v; want %s", got, err, want)
	}
}

func TestPrintAlignsAndEscapes(t *testing.T) {
	var got strings.Builder
	sample.Print(&got, "")
	if want := "zone   8 (120 min)\ntext   a\\x1bb\ncells[0]\n  id  7\ncells[1]\nmnc    [0 1]\n"; got.String() != want {
		t.Errorf("got\n%swant\n%s", &got, want)
	}
}
