"""The KrakenSDR and KerberosSDR, through either generation of their server, Heimdall."""
