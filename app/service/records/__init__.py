"""The one way to change a request or an assignment, and how others see them."""
