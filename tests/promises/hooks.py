"""A way into the middle of an iteration that runs in this process."""

from app.planning.assembly import plan_input
from app.service.iteration import run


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
