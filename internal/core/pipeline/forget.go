package pipeline

import "github.com/sib9timed/sib9timed/internal/wire/pws"

// Forget undoes Remember.
func (p *Pipeline) Forget(w pws.Warning) { p.receiver.Forget(w) }
