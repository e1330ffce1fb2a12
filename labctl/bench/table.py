"""What every table of the bench file shares."""

from typing import Any, ClassVar, Self

from pydantic import BaseModel, ConfigDict, ValidationInfo, field_validator, model_validator


class Table(BaseModel):
    """The docstring under a key is its comment in the file that `labctl init` writes."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True)
    # Groups of keys that say the same thing in different ways.
    alternatives: ClassVar[tuple[tuple[str, ...], ...]] = ()

    @classmethod
    def displaced_by(cls, name: str) -> set[str]:
        """The keys that give way when this one is overridden."""
        return {other for group in cls.alternatives if name in group for other in group} - {name}

    @field_validator("*", mode="before")
    @classmethod
    def _true_is_no_number(cls, value: Any, info: ValidationInfo) -> Any:
        if isinstance(value, bool) and "bool" not in str(cls.model_fields[str(info.field_name)].annotation):
            raise ValueError("it cannot be true or false")
        return value

    @model_validator(mode="after")
    def _one_of_each(self) -> Self:
        for group in self.alternatives:
            if len(given := [key for key in group if getattr(self, key) is not None]) > 1:
                raise ValueError(f"give only one of {' and '.join(given)}")
        return self


class ListedTable(Table):
    """One of a list under a single key. It has no section of its own in a file or a form."""
