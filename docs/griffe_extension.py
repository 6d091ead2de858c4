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

    def on_class_members(self, *, cls, **kwargs):
        """`with_options` makes an estimator's constructor at import, so the source has none."""
        if cls.name in exactsubset.__all__ and any(
            str(decorator.value) == "with_options" for decorator in cls.decorators
        ):
            options = inspect.signature(getattr(exactsubset, cls.name)).parameters.values()
            parameters = griffe.Parameters(*map(_parameter, options))
            cls.set_member("__init__", griffe.Function("__init__", parameters=parameters))


def _parameter(option):
    kind = griffe.ParameterKind[option.kind.name.lower()]
    return griffe.Parameter(option.name, kind=kind, default=repr(option.default))
