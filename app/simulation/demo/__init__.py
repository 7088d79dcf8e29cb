"""The demo: simulated planners and users around a real service, all over HTTP."""
