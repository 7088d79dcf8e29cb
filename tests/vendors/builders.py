"""Orders with a vendor, whose tariff is 10 for a scene."""

from tests.providers.builders import vendor


def connect(operator, seller, adapter=None, **more):
    terms = {"refundable": True, "cloud": False} | more
    return vendor(operator, seller.adapter(**adapter or {}), **terms)


def order(operator, by_minute=1, **request):
    """Submit a request, and let its order be placed."""
    request_id = operator.submit(**{"hours": 72} | request)
    operator.post("/iterations")
    operator.move(minutes=by_minute)
    return request_id


def once(seller, fault, when=None):
    """A hook that answers so to the first order, or to the first call that `when` picks."""
    left = [fault]
    return lambda call: left.pop() if left and (when or seller.is_order)(call) else None
