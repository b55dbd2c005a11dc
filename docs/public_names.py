"""A Griffe extension that makes the API reference show crgof as its users write it, with no private path or alias."""

import re

import griffe
import polars as pl

import crgof

# Functions make these; their constructors are not public.
RESULTS = ("Fit", "Diagnosis", "Analysis")


def _spelt_out(annotation):
    """An annotation as text, with each of crgof's own type aliases replaced by what it stands for."""
    if not isinstance(annotation, griffe.Expr):
        return annotation
    text = str(annotation)
    for name in annotation.iterate(flat=True):
        if isinstance(name, griffe.ExprName) and name.canonical_path.startswith("crgof."):
            target = name.parent.modules_collection[name.canonical_path]
            if target.is_attribute:
                text = re.sub(rf"\b{name.name}\b", _meaning(target.value), text)
    return text


def _meaning(alias):
    if isinstance(alias, griffe.ExprCall):
        # TypeVar("Frame", pl.DataFrame, pl.LazyFrame)
        return " | ".join(_spelt_out(getattr(each, "value", each)) for each in alias.arguments[1:])
    return _spelt_out(alias)


def _spell_out_types(member):
    if member.is_function:
        member.returns = _spelt_out(member.returns)
        for parameter in member.parameters:
            parameter.annotation = _spelt_out(parameter.annotation)
    elif member.is_attribute:
        member.annotation = _spelt_out(member.annotation)
    else:
        for name, each in (member.all_members if member.is_class else member.members).items():
            if name == "__init__" or not name.startswith("_"):
                _spell_out_types(each.final_target if each.is_alias else each)


def _hide_constructor(cls):
    cls.members.pop("__init__", None)
    if cls.docstring:
        cls.docstring.value = re.sub(r"^Args:\n(?: {4}.*\n?)+", "", cls.docstring.value, flags=re.MULTILINE)


class PublicNames(griffe.Extension):
    def on_package(self, *, pkg, loader, **_):
        def class_of(instance):
            found = loader.modules_collection[f"{type(instance).__module__}.{type(instance).__name__}"]
            _hide_constructor(found)
            return found

        # These two are instances of private classes. Each class is shown under the name by which it is reached.
        pkg.members["scenarios"] = griffe.Alias("scenarios", class_of(crgof.scenarios), parent=pkg)
        expressions = griffe.Module("Expr")
        loader.modules_collection.set_member("Expr", expressions)
        expressions.set_member("crgof", griffe.Alias("crgof", class_of(pl.col("state").crgof), parent=expressions))
        _spell_out_types(expressions)

        for name in RESULTS:
            _hide_constructor(pkg[name].final_target)
        for name in crgof.__all__:
            member = pkg[name]
            _spell_out_types(member.final_target if member.is_alias else member)
