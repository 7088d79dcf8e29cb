"""A way into the middle of an iteration that runs in this process."""

from app.service import iterating


def after(monkeypatch, step, act):
    """Run the act once, just after that step of the next iteration."""
    real = getattr(iterating, step)

    def hooked(*arguments):
        monkeypatch.setattr(iterating, step, real)
        result = real(*arguments)
        act()
        return result

    monkeypatch.setattr(iterating, step, hooked)
