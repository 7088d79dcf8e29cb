"""The integer program that shares out capacity and money. Read `program.py` first."""
