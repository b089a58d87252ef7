package cmdline

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"os"

	"github.com/spf13/pflag"
)

// clientTLS is the flags for reaching one kind of service over TLS.
type clientTLS struct {
	service       string
	on            bool
	ca, cert, key string
}

func (c *clientTLS) add(flags *pflag.FlagSet, service, described string) {
	c.service = service
	flags.BoolVar(&c.on, service+"-tls", false, "reach "+described+" over TLS")
	flags.StringVar(&c.ca, service+"-ca", "", "PEM `FILE` of the authorities to trust for that; implies --"+service+"-tls")
}

// config returns nil for plain connections.
func (c *clientTLS) config() (config *tls.Config, err error) {
	if !c.on && c.ca+c.cert+c.key == "" {
		return nil, nil
	}

	config = &tls.Config{MinVersion: tls.VersionTLS12}
	if c.cert+c.key != "" {
		if config.Certificates, err = KeyPair(c.service, c.cert, c.key); err != nil {
			return nil, err
		}
	}

	if c.ca != "" {
		pem, err := os.ReadFile(c.ca)
		if err != nil {
			return nil, fmt.Errorf("--%s-ca: %w", c.service, err)
		}
		if config.RootCAs = x509.NewCertPool(); !config.RootCAs.AppendCertsFromPEM(pem) {
			return nil, fmt.Errorf("--%s-ca: %s holds no PEM certificate", c.service, c.ca)
		}
	}

	return config, nil
}

// KeyPair reads the files of the flags --PREFIX-cert and --PREFIX-key.
func KeyPair(prefix, certFile, keyFile string) ([]tls.Certificate, error) {
	if certFile == "" || keyFile == "" {
		return nil, Usagef("--%[1]s-cert and --%[1]s-key go together", prefix)
	}
	pair, err := tls.LoadX509KeyPair(certFile, keyFile)
	if err != nil {
		return nil, fmt.Errorf("--%[1]s-cert and --%[1]s-key: %[2]w", prefix, err)
	}
	return []tls.Certificate{pair}, nil
}
