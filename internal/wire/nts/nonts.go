//go:build nonts

package nts

// Built says whether this program has TLS, and so key establishment.
const Built = false
