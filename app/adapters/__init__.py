"""The service's calls to the outside world."""
