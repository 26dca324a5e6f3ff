"""What the capture says of a route's link."""

import re

from chproxyd.config.loader import RouteConfig

# Only options known to hold no secret. A `send` template, a command line or a vendor's own option might.
RECORDED = (
    *("port", "baud", "data_bits", "parity", "stop_bits", "flow_control", "sign_on", "address", "mode"),
    *("newline", "receive", "multiline", "prefix_size", "byte_order", "echo", "max_line"),
)


def link_settings(config: RouteConfig) -> dict[str, object]:
    transport, framing = config.transport, config.framing
    settings: dict[str, object] = {"listen": str(config.address), "transport": transport.cls.name}
    if framing:
        settings["framing"] = framing.cls.name
    for choice in filter(None, (transport, framing)):
        for key in RECORDED:
            if (value := getattr(choice.options, key, None)) is not None:
                settings[key] = _without_login(value) if key in ("port", "address") else value
    settings["checksummed"] = any(getattr(c.cls, "checksummed", False) for c in (transport, framing) if c)
    settings["answer_within"] = config.hub.answer_within
    return settings


def _without_login(value: object) -> object:
    return re.sub(r"(?<=://).*@|^[^/]*@|\?.*", "", value) if isinstance(value, str) else value
