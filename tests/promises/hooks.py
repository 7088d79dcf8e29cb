"""A way into the middle of an iteration that runs in this process."""

from app.service.iteration import run
from app.service.snapshot import plan_input


def after(monkeypatch, step, act):
    """Run the act once, just after that step of the next iteration."""
    module = plan_input if step == "plan" else run
    real = getattr(module, step)

    def hooked(*arguments):
        monkeypatch.setattr(module, step, real)
        result = real(*arguments)
        act()
        return result

    monkeypatch.setattr(module, step, hooked)
