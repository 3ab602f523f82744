"""OpenADR 3.0 and 3.1.

It uses aiohttp, oauthlib and pydantic, and none of the clients on PyPI, as each rejects forms that
a server may send:

- `openadr3-client` 2.4.2, its 3.1 model: The start `0001-01-01`, a time without a zone, and an
  interval that has only a duration. It also needs Python 3.12.
- `openadr3` 0.5.0: An interval of `P9999Y`, and the targets of 3.0.
- `toadr3` 0.29.0: `P9999Y`, the targets of 3.1, and an interval that has only a duration. It drops
  an event's `duration`.
"""
