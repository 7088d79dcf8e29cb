"""A STAPI client that holds each answer against the reference models.

It holds each against the published OpenAPI document too, where that lies beside the checkout.
"""

import re
from functools import cache

import stapi_pydantic as models
import yaml
from jsonschema import Draft202012Validator

from tests.support.shared import shared

DOCUMENT = "data/stapi/openapi.yaml"

_MODELS = {
    "GET /": models.RootResponse,
    "GET .*/conformance": models.Conformance,
    "GET /products": models.ProductsCollection,
    "GET /products/[^/]+": models.Product,
    "POST /products/[^/]+/opportunities": models.OpportunityCollection,
    "POST /products/[^/]+/orders|GET /orders/[^/]+": models.Order,
    "GET (/products/[^/]+)?/orders": models.OrderCollection,
    "GET /orders/[^/]+/statuses": models.OrderStatuses,
}


@cache
def _document():
    path = shared(DOCUMENT, required=False)
    return path and yaml.safe_load(path.read_text())


def _published(method, path, status):
    paths = _document()["paths"]
    if path.endswith("/conformance"):
        path = "/conformance"  # A product's is missing from the document.
    [route] = [each for each in paths if re.fullmatch(re.sub(r"{\w+}", "[^/]+", each), path)]
    [content] = paths[route][method.lower()]["responses"][str(status)]["content"].values()
    return content["schema"]


def links(document, rel):
    return [each for each in document["links"] if each["rel"] == rel]


class StapiClient:
    """`answer` is the last one, whole."""

    def __init__(self, api):
        self.api, self.root = api, f"{api.http.base_url}/stapi"

    def call(self, method, path, body=None, expect=200, headers=None):
        url = path if "://" in path else self.root + path
        headers = {"Authorization": f"Bearer {self.api.key}", **(headers or {})}
        self.answer = answer = self.api.http.request(method, url, json=body, headers=headers)
        assert answer.status_code == expect, answer.text
        route = url.removeprefix(self.root).split("?")[0] or "/"
        if expect in (200, 201, 422) and _document():
            whole = _published(method, route, expect) | {"components": _document()["components"]}
            Draft202012Validator(whole).validate(answer.json())
        for pattern, model in _MODELS.items():
            if answer.is_success and re.fullmatch(pattern, f"{method} {route}"):
                model.model_validate_json(answer.content)
        return answer.json()

    def get(self, path, expect=200):
        return self.call("GET", path, expect=expect)

    def search(self, product, body, expect=200, **options):
        return self.call("POST", f"/products/{product}/opportunities", body, expect, **options)

    def order(self, product, body, expect=201, **options):
        return self.call("POST", f"/products/{product}/orders", body, expect, **options)

    def follow(self, document, rel, expect=200):
        [link] = links(document, rel)
        return self.call(link.get("method", "GET"), link["href"], link.get("body"), expect)

    def pages(self, first):
        found = [first]
        while links(found[-1], "next"):
            found.append(self.follow(found[-1], "next"))
        return found
