"""The words of the product as types, and the rules that hold whatever the interface."""
