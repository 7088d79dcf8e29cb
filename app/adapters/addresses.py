"""The rule for which addresses a user's callback may reach."""

import socket
from collections.abc import Callable, Sequence
from ipaddress import IPv4Address, IPv4Network, IPv6Address, IPv6Network, ip_address

Address = IPv4Address | IPv6Address
Network = IPv4Network | IPv6Network
Resolver = Callable[[str], list[Address]]
"""A function that returns a host's addresses, and raises `OSError` if it has none."""

_NAT64 = IPv6Network("64:ff9b::/96")
_GLOBAL_UNICAST = IPv6Network("2000::/3")
# Not every release of Python knows that these two are special.
_PROTOCOL_ASSIGNMENTS = IPv4Network("192.0.0.0/24")
_DOCUMENTATION = IPv6Network("3fff::/20")


def system_resolver(host: str) -> list[Address]:
    try:
        found = socket.getaddrinfo(host, None, type=socket.SOCK_STREAM)
    except UnicodeError as error:
        raise OSError("not a host name") from error
    return list(dict.fromkeys(ip_address(entry[4][0]) for entry in found))


def written_address(host: str) -> Address | None:
    """Return the address that a host spells out in any form that resolvers take, as `0x7f.1`."""
    try:
        return ip_address(host) if ":" in host else IPv4Address(socket.inet_aton(host))
    except (OSError, ValueError):
        return None


def may_call(address: Address, allowed: Sequence[Network]) -> bool:
    """Return whether the address is public, or in one of the allowed networks."""
    if isinstance(address, IPv6Address) and address.ipv4_mapped:
        address = address.ipv4_mapped
    return any(address in network for network in allowed) or _is_public(address)


def _is_public(address: Address) -> bool:
    if isinstance(address, IPv4Address):
        special = address.is_multicast or address in _PROTOCOL_ASSIGNMENTS
        return address.is_global and not special
    if address in _NAT64:
        return _is_public(IPv4Address(int(address) & 0xFFFFFFFF))
    special = bool(address.sixtofour or address.teredo) or address in _DOCUMENTATION
    return address in _GLOBAL_UNICAST and address.is_global and not special
