//go:build !nonts

package ntp

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"testing"
	"time"
)

func TestAnIssuerMayBeYoungerThanItsLeaf(t *testing.T) {
	public, key, _ := ed25519.GenerateKey(rand.Reader)
	issue := func(c, by *x509.Certificate) *x509.Certificate {
		der, _ := x509.CreateCertificate(rand.Reader, c, by, public, key)
		parsed, err := x509.ParseCertificate(der)
		if err != nil {
			t.Fatal(err)
		}
		return parsed
	}
	root := &x509.Certificate{Subject: pkix.Name{CommonName: "root"}, NotBefore: year2037, NotAfter: year2037.AddDate(5, 0, 0), IsCA: true, BasicConstraintsValid: true}
	leaf := issue(&x509.Certificate{DNSNames: []string{"gateway"}, NotBefore: year2037.Add(-time.Hour), NotAfter: year2037.AddDate(1, 0, 0)}, root)
	roots := x509.NewCertPool()
	roots.AddCert(issue(root, root))
	for at, good := range map[time.Time]bool{leaf.NotBefore: true, leaf.NotAfter.Add(time.Second): false} {
		if _, err := verifyOnceIssued(leaf, x509.VerifyOptions{Roots: roots, CurrentTime: at}); (err == nil) != good {
			t.Errorf("at %v: %v", at, err)
		}
	}
}
