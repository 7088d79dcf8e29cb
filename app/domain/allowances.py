"""What an operator allows an account."""

from pydantic import Field

from .errors import Invalid
from .requests import RequestBody
from .values import Body, Flag, Money, Share


class Allowance(Body):
    max_priority: Share = Field(1, description="A request that asks for more is refused.")
    max_spend_per_day: Money | None = Field(
        None, description="Fees less refunds, from midnight UTC. Null: no limit."
    )
    may_be_urgent: Flag = True

    def admit(self, body: RequestBody, before: RequestBody | None = None) -> RequestBody:
        """Return the body, with an unstated priority lowered to the account's limit.

        Raises `Invalid` if the body newly asks for more than is allowed.
        """
        if body.urgent and not self.may_be_urgent and not (before and before.urgent):
            raise Invalid("this account may not make urgent requests; ask an operator", "#/urgent")
        if body.priority <= max(self.max_priority, before.priority if before else 0):
            return body
        if "priority" not in body.model_fields_set:
            return body.model_copy(update={"priority": self.max_priority})
        raise Invalid(f"is over this account's limit of {self.max_priority:g}", "#/priority")
