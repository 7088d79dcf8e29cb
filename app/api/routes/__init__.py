"""The routes, by whom they serve. Each only names its roles and calls a use case."""
