"""The console's place in the application."""

from fastapi import FastAPI


def attach(app: FastAPI) -> None:
    """Serve the console from an application whose state holds the service and its runner."""
