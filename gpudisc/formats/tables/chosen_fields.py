"""Which fields of a table are to be balanced, alone or in combination, and how much each counts."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ...errors import InputError
from ...inputs.fields import Samples, combined, field_of
from ...options import check_number
from .cells import is_number
from .roles import kind_of, roles_in
from .table import Table

# One field, or several whose combinations are balanced.
Term = tuple[str, ...]
# Beyond this, the other fields would be lost in rounding.
MOST_WEIGHT = 1e6


class Chosen(NamedTuple):
    samples: Samples
    balanced: dict[str, str]  # what each field or combination holds
    left_out: dict[str, str]  # and why each other field is


def chosen_fields(
    table: Table, columns: Any, weights: Mapping[Any, float] | None, *, without: Mapping[str, str]
) -> Chosen:
    """By default, all fields but names, and those that it is to go `without` for the given reasons.

    A combination brings its own fields along, with its weight unless they have one.
    """
    if columns is None:
        fields, reasons, _ = roles_in(table, without=without, is_lenient=True)
        weight_of: dict[Term, float] = {(name,): 1.0 for name in fields}
    else:
        fields, reasons = {}, dict.fromkeys(table.fields, "not chosen")
        weight_of = dict(_weighted_term(table, text) for text in _listed(table, columns))
    if not isinstance(weights, Mapping | None):
        raise InputError(f"weights must map fields to numbers, as {{'age': 3}} does, not {weights!r:.60}")
    for name, weight in (weights or {}).items():
        term = _term(table, str(name))
        is_named = term in weight_of or any(set(term) <= set(other) for other in weight_of)
        if not is_named and (columns is not None or len(term) == 1):
            raise InputError(f"weights names {name!r:.40}, which is not among the fields that are balanced")
        weight_of[term] = _checked_weight(term, weight)
    for term, weight in list(weight_of.items()):
        for name in term:
            weight_of.setdefault((name,), weight)
            if name not in fields:
                fields[name] = field_of(name, table.values(name, is_lenient=True))
    if weight_of and not any(weight_of.values()):
        raise InputError("every field has the weight 0, so there is nothing to balance")
    chosen = [
        fields[term[0]] if len(term) == 1 else combined([fields[name] for name in term]) for term in weight_of
    ]
    has_weights = any(weight != 1 for weight in weight_of.values())
    samples = Samples(chosen, len(table.lines), np.array(list(weight_of.values())) if has_weights else None)
    balanced = {
        "*".join(term): kind_of(field) + f", weight {weight:g}" * (weight != 1)
        for field, (term, weight) in zip(chosen, weight_of.items(), strict=True)
        if weight
    }
    reasons |= dict(without) | {
        "*".join(term): "weight 0" for term, weight in weight_of.items() if not weight
    }
    return Chosen(
        samples, balanced, {name: reason for name, reason in reasons.items() if name not in balanced}
    )


def _listed(table: Table, columns: Any) -> list[str]:
    if isinstance(columns, str):
        return [columns] if columns in table.fields else columns.split(",")
    try:
        return [str(each) for each in columns]
    except TypeError:
        raise InputError(f"columns must be a list of fields, not {columns!r:.60}") from None


def _weighted_term(table: Table, text: str) -> tuple[Term, float]:
    """Such as "age:3". A field's own name wins over this syntax."""
    name, colon, weight = text.rpartition(":")
    if table.has_field(text) or not colon or not is_number(weight.strip()):
        return _term(table, text), 1.0
    term = _term(table, name)
    try:
        return term, _checked_weight(term, float(weight))
    except ValueError:
        raise InputError(f"the weight in {text!r:.60} must be a plain number, 0 or more") from None


def _term(table: Table, text: str) -> Term:
    names = [text] if table.has_field(text) else text.split("*")
    return tuple(dict.fromkeys(map(table.find, names)))


def _checked_weight(term: Term, weight: Any) -> float:
    check_number(f"the weight of {'*'.join(term)!r:.40}", weight, 0, MOST_WEIGHT)
    return float(weight)
