"""Questions put to the engines: capital, stress tests and fitting."""
