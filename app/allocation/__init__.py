"""The integer program that shares out capacity and money."""
