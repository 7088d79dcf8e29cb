"""Carrying on after a mishap: a clock that was ahead, or a database put back from a backup."""
