"""What the API reference needs to read our docstrings, which are a little terser than NumPy's."""

import re
from itertools import groupby

import griffe


class Terse(griffe.Extension):
    def on_instance(self, *, obj, **_):
        """A doctest with no heading is the section of examples, and f* starts no emphasis."""
        if obj.docstring:
            text = re.sub(r"\bf\*(?=[\s).,])", r"f\\*", obj.docstring.value)
            if "Examples\n---" not in text:
                text = text.replace("\n\n>>> ", "\n\nExamples\n--------\n>>> ", 1)
            obj.docstring.value = text
            obj.docstring.__class__ = _SharedEntries

    def on_function_instance(self, *, func, **_):
        """Internal methods are left out, and our own cached_property makes an attribute."""
        if _is_internal(func):
            func.parent.del_member(func.name)
        elif any(each.callable_path.endswith(".cached_property") for each in func.decorators):
            func.parent.set_member(func.name, griffe.Attribute(func.name, docstring=func.docstring))

    def on_attribute_instance(self, *, attr, **_):
        """Griffe takes a ClassVar without brackets for an argument of its dataclass."""
        if _is_internal(attr):
            attr.parent.del_member(attr.name)
        elif str(attr.annotation) == "ClassVar":
            attr.labels.discard("instance-attribute")


def _is_internal(member):
    return member.docstring and "for the package's own use" in member.docstring.value


class _SharedEntries(griffe.Docstring):
    """Keeps "a, b" as one entry. Griffe would repeat it, and give b the type and default of a."""

    def parse(self, *args, **options):
        sections = super().parse(*args, **options)
        for section in sections:
            if section.kind is griffe.DocstringSectionKind.parameters:
                runs = groupby(section.value, lambda entry: entry.description or entry.name)
                section.value = [_joined(list(run)) for _, run in runs]
        return sections


def _joined(entries):
    if len(entries) == 1:
        return entries[0]
    names = ", ".join(entry.name for entry in entries)
    return griffe.DocstringParameter(names, description=entries[0].description)
