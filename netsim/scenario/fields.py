"""The building blocks of the schema."""

from collections.abc import Iterator
from typing import Annotated, Any, Literal, get_args, get_origin

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, field_validator
from pydantic.fields import FieldInfo

# Stands for any model of a user's own, among the kinds that a key applies to.
OWN = "own"


def _whole(value: Any) -> Any:
    """`slots = 1e6` is a float to TOML."""
    return int(value) if isinstance(value, float) and value.is_integer() else value


Whole = Annotated[int, BeforeValidator(_whole)]


def key(default: Any, description: str, *kinds: str, **more: Any) -> Any:
    """Declare a setting. With `kinds`, it has an effect only in a table of one of those kinds.

    `more` holds its bounds, and a `title` for plots and reports if its last word would mislead.
    """
    return Field(default, description=description, json_schema_extra={"kinds": list(kinds)}, **more)


def kinds_of(field: FieldInfo) -> list[Any]:
    extra: Any = field.json_schema_extra
    return extra["kinds"] if extra else []


def choices_of(annotation: Any) -> list[Any]:
    """The literal values anywhere in an annotation."""
    if get_origin(annotation) is Literal:
        return list(get_args(annotation))
    return [choice for part in get_args(annotation) for choice in choices_of(part)]


class Table(BaseModel):
    model_config = ConfigDict(
        extra="forbid", strict=True, frozen=True, allow_inf_nan=False, defer_build=True
    )

    @field_validator("*", mode="before")
    @classmethod
    def _fold_choices(cls, value: Any, info: Any) -> Any:
        choices = choices_of(cls.model_fields[info.field_name].annotation)
        if choices and isinstance(value, bool):
            return str(value).lower()  # or true would pass for the choice 1
        if choices and isinstance(value, str):
            return value.strip().lower() if value.strip().lower() in choices else value.strip()
        if choices and isinstance(value, list):
            return [item.strip().lower() if isinstance(item, str) else item for item in value]
        return value

    @classmethod
    def title_of(cls, dotted_key: str) -> str | None:
        """Return the title of a key such as `users.count`, or None if it has none."""
        name, _, rest = dotted_key.partition(".")
        if (field := cls.model_fields.get(name)) is None or not rest:
            return field.title if field else None
        return table.title_of(rest) if (table := table_in(field.annotation)) else None

    def idle_keys(self, selector: str) -> Iterator[str]:
        """The keys that differ from their defaults and mean nothing to the table's kind."""
        kind = getattr(self, selector)
        kind = kind if kind in choices_of(type(self).model_fields[selector].annotation) else OWN
        for name, field in type(self).model_fields.items():
            if kinds_of(field) and kind not in kinds_of(field) and self.changed(name):
                yield name

    def changed(self, name: str) -> bool:
        return bool(getattr(self, name) != type(self).model_fields[name].default)


def table_in(annotation: Any) -> type[Table] | None:
    """The table that a field holds, alone or in a list."""
    for part in annotation, *get_args(annotation):
        if isinstance(part, type) and issubclass(part, Table):
            return part
    return None
