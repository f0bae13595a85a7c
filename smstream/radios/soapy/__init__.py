"""``soapy://``: any radio that SoapySDR drives."""
