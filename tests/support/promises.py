"""Whether what an earlier release offered is still there. Additions are allowed."""

_PROSE = {"description", "summary", "title", "examples", "operationId", "tags", "info"}
_NAMED = ("properties", "paths", "channels", "messages", "operations")


def lost_values(old, new, place=""):
    """Where `new` differs from `old`, but for further keys in its objects."""
    if isinstance(old, dict) and isinstance(new, dict):
        for key, value in old.items():
            yield from lost_values(value, new[key], f"{place}/{key}") if key in new else [key]
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for index, pair in enumerate(zip(old, new, strict=True)):
            yield from lost_values(*pair, f"{place}/{index}")
    elif old != new:
        yield f"{place}: {old!r:.80} is now {new!r:.80}"


def lost_offers(old_root, new_root):
    """Of two OpenAPI or AsyncAPI documents. Schemas may be renamed, and lists of choices grow."""

    def lost(old, new, place):
        old, new = _resolved(old, old_root), _resolved(new, new_root)
        if isinstance(old, dict) and isinstance(new, dict):
            if "const" in old and old["const"] in new.get("enum", ()):
                return
            skipped = () if place.endswith(_NAMED) else (*_PROSE, "components")
            for key in old.keys() - skipped:
                inner = f"{place}/{key}"
                yield from lost(old[key], new[key], inner) if key in new else [inner]
        elif isinstance(old, list) and isinstance(new, list):
            for item in old:
                if all(any(lost(item, other, place)) for other in new):
                    yield f"{place}: {item!r:.200}"
        elif old != new:
            yield f"{place}: {old!r:.80} is now {new!r:.80}"

    return list(lost(old_root, new_root, ""))


def _resolved(node, root):
    while isinstance(node, dict) and "$ref" in node:
        steps, node = node["$ref"].split("/")[1:], root
        for step in steps:
            node = node[step]
    return node
