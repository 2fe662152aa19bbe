package pws

import "slices"

// Forget undoes Remember.
func (r *Receiver) Forget(w Warning) {
	r.heard = slices.DeleteFunc(r.heard, func(h *heard) bool { return w.Repeats(h.Warning) })
}
