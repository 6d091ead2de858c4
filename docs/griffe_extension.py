"""What the reference needs beyond reading the source."""

import inspect
import re

import griffe

import exactsubset

# An entry of a docstring's section that has several names, such as "nodes, seconds: The work."
_SHARED_ENTRY = re.compile(r"^    \w+(, \w+)+:", re.MULTILINE)


class Reference(griffe.Extension):
    def on_instance(self, *, obj, **kwargs):
        """Griffe would take what follows a space in an entry's name for its type."""
        if obj.docstring:
            obj.docstring.value = _SHARED_ENTRY.sub(
                lambda entry: entry[0].replace(", ", ",\N{NO-BREAK SPACE}"), obj.docstring.value
            )

    def on_function_instance(self, *, func, **kwargs):
        """Show the values of defaults, and not the private names that hold them."""
        if _is_public(func):
            for parameter in func.parameters:
                if parameter.default is not None and "variadic" not in parameter.kind.value:
                    parameter.default = repr(_options(func)[parameter.name].default)

    def on_class_members(self, *, cls, **kwargs):
        """`with_options` makes an estimator's constructor at import, so the source has none."""
        if _is_public(cls) and any(str(one.value) == "with_options" for one in cls.decorators):
            parameters = griffe.Parameters(*map(_parameter, _options(cls).values()))
            cls.set_member("__init__", griffe.Function("__init__", parameters=parameters))


def _is_public(thing):
    if thing.name not in exactsubset.__all__:
        return False
    return thing.path == f"{getattr(exactsubset, thing.name).__module__}.{thing.name}"


def _options(thing):
    return inspect.signature(getattr(exactsubset, thing.name)).parameters


def _parameter(option):
    kind = griffe.ParameterKind[option.kind.name.lower()]
    return griffe.Parameter(option.name, kind=kind, default=repr(option.default))
