package pgtest

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"net"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"time"
)

const loopback = "127.0.0.1"

// TCPURL is [Cluster.URL] over loopback, for a cluster with [Options.TCP]. With an sslMode of
// "verify-full", the client checks the server's certificate.
func (c *Cluster) TCPURL(database, sslMode string) string {
	query := url.Values{"sslmode": {sslMode}, "sslrootcert": {c.certificate()}}
	u := url.URL{Scheme: "postgres", User: url.User(Superuser), Host: net.JoinHostPort(loopback, c.port), Path: "/" + database, RawQuery: query.Encode()}
	return u.String()
}

func (c *Cluster) certificate() string { return filepath.Join(c.host.data(), "postgresql.pem") }

func (c *Cluster) listenOnLoopback(settings map[string]string) error {
	listener, err := net.Listen("tcp", net.JoinHostPort(loopback, "0"))
	if err != nil {
		return err
	}
	c.port = strconv.Itoa(listener.Addr().(*net.TCPAddr).Port)
	settings["listen_addresses"] = loopback
	settings["port"] = c.port
	settings["ssl"] = "on"
	settings["ssl_cert_file"] = c.certificate()
	settings["ssl_key_file"] = c.certificate()
	return errors.Join(listener.Close(), c.writeCertificate())
}

// writeCertificate writes one that signs itself, and its key, to one file.
func (c *Cluster) writeCertificate() error {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return err
	}
	template := &x509.Certificate{
		IPAddresses: []net.IP{net.ParseIP(loopback)}, NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().AddDate(1, 0, 0),
	}
	certificate, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	if err != nil {
		return err
	}
	private, err := x509.MarshalPKCS8PrivateKey(key)
	if err != nil {
		return err
	}
	// The server must own its key. A copy that it makes is its own, whichever account it runs with.
	copyFile := c.host.prepare(exec.Command("cp", filepath.Join(c.host.data(), "PG_VERSION"), c.certificate()))
	if err := copyFile.Run(); err != nil {
		return err
	}
	both := append(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate}), pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: private})...)
	return os.WriteFile(c.certificate(), both, 0o600)
}
