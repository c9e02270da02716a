"""How a batch's inputs become the arguments of a model's `forward`."""

import inspect
from collections.abc import Iterator, Mapping
from inspect import Parameter
from typing import Any, Literal, NamedTuple, TypeAlias

import torch
from torch import Tensor, nn

from uavfl.client.data.inputs import INPUT_KEYS, PerExample, Unusable, are_several, as_one, main_key
from uavfl.client.nested import Nested, leaves, on_tensors, tensors_in
from uavfl.core.errors import InputError

CHANNELS = (1, 3, 4)

# Several inputs go `apart`, in order or to the parameters of their names; `all` of them by name, if `forward`
# takes any name; `whole`, as one tuple or dict; or `stacked` into one tensor.
Passing: TypeAlias = Literal["apart", "all", "whole", "stacked"]
Arguments: TypeAlias = tuple[tuple[Any, ...], dict[str, Any]]


class Signature(NamedTuple):
    """The `names` that `forward` takes, its `first` parameter, and whether that one must be given."""

    names: frozenset[str] = frozenset()
    first: str | None = None
    needs_first: bool = True
    takes_any_name: bool = False

    @classmethod
    def of(cls, module: nn.Module) -> "Signature":
        """Return that of a module, or of the one that `torch.compile` or `DataParallel` has wrapped."""
        module = (
            module.module if isinstance(module, nn.DataParallel) else getattr(module, "_orig_mod", module)
        )
        try:
            parameters = list(inspect.signature(module.forward).parameters.values())
        except ValueError:  # TorchScript has only a schema.
            schema: Any = module.forward
            parameters = [
                Parameter(own.name, Parameter.POSITIONAL_OR_KEYWORD) for own in schema.schema.arguments[1:]
            ]
        named = [own for own in parameters if own.kind in (own.POSITIONAL_OR_KEYWORD, own.KEYWORD_ONLY)]
        first = parameters[0] if named and named[0] is parameters[0] else None
        return cls(
            frozenset(own.name for own in named),
            first.name if first else None,
            first is None or first.default is first.empty,
            any(own.kind is own.VAR_KEYWORD for own in parameters),
        )


class InputForm(NamedTuple):
    """How inputs become what a model takes. Without a `dtype` they stay as they are, as do those `kept`.

    With `splits_complex`, real and imaginary parts become channels of their own.
    """

    dtype: torch.dtype | None = None
    channels_first: bool = False
    kept: frozenset[torch.dtype] = frozenset()
    passing: Passing = "apart"
    signature: Signature = Signature()
    splits_complex: bool = False

    def __call__(self, inputs: Nested) -> Arguments:
        if isinstance(inputs, Tensor):
            return (self._cast(inputs),), {}
        return on_tensors(self._cast, self.passed(inputs))

    def passed(self, inputs: Nested) -> Arguments:
        """Return the arguments, not yet cast."""
        if (
            hasattr(inputs, "_fields")
            and self.passing != "whole"
            and self.signature.names >= {*inputs._fields}
        ):
            inputs = inputs._asdict()
        named = {}
        if isinstance(inputs, Mapping):
            main, keys = self._keys(inputs)
            for key in keys if main is None else [main, *keys]:
                if isinstance(inputs[key], Unusable):
                    raise InputError(
                        f"train.model takes the key {key!r}, which makes no batch. {inputs[key].cause}"
                    )
            named = {key: inputs[key] for key in keys}
            if self.passing == "whole":
                return (inputs if len(named) == len(inputs) else named,), {}
            if main is None:
                return (), named
            inputs = inputs[main]
        if self.passing == "stacked":
            return (as_one(inputs),), named
        return tuple(inputs) if self.passing != "whole" and are_several(inputs) else (inputs,), named

    def unused(self, inputs: Nested) -> list[Any]:
        """Return the keys that do not reach the model."""
        if not isinstance(inputs, Mapping):
            return []
        main, keys = self._keys(inputs)
        return [key for key in inputs if key != main and key not in keys]

    def _keys(self, inputs: Mapping[Any, Any]) -> tuple[Any, list[Any]]:
        """Return the key whose value is the first argument, if any, and those that go by name."""
        usable = [key for key in inputs if not isinstance(inputs[key], Unusable)]
        if self.passing == "whole":
            return None, usable
        names, first, needs_first, _ = self.signature
        named, rest = [key for key in inputs if key in names], [key for key in inputs if key not in names]
        main = None if first in named else main_key(rest)
        if named and not needs_first and str(main).lower() not in INPUT_KEYS:
            main = None
        if self.passing == "all":
            main = main if first else None
            named += [key for key in rest if key != main and key in usable]
        return main, named

    def _cast(self, inputs: Tensor) -> Tensor:
        if self.dtype is None or inputs.dtype in self.kept:
            return inputs
        if self.channels_first and inputs.ndim == 3:
            inputs = inputs.unsqueeze(1)
        elif self.channels_first and inputs.ndim == 4 and inputs.shape[3] in CHANNELS and inputs.shape[1] > 4:
            inputs = inputs.permute(0, 3, 1, 2).contiguous()
        if inputs.is_complex() and self.splits_complex:
            inputs = torch.column_stack([inputs.real, inputs.imag])
        return in_precision(inputs / 255 if inputs.dtype == torch.uint8 else inputs, self.dtype)


def in_precision(values: Tensor, dtype: torch.dtype) -> Tensor:
    """Return numbers in the precision of a real `dtype`. Complex ones stay complex."""
    return values.to(torch.promote_types(dtype, torch.complex64) if values.is_complex() else dtype)


# The built-in models take one tensor of real numbers.
BUILT_IN_FORM = InputForm(torch.float32, channels_first=True, passing="stacked", splits_complex=True)


def forms_for(inputs: Nested, module: nn.Module, precision: torch.dtype) -> Iterator[InputForm]:
    """Yield the forms to try. What a user's model takes as it is stays so: it may scale bytes itself."""
    signature = Signature.of(module)
    passings: list[Passing] = ["apart"]
    if isinstance(inputs, Mapping):
        passings = ["all", "apart", "whole"] if signature.takes_any_name else ["apart", "whole"]
        passings += ["stacked"] * any(isinstance(own, tuple | PerExample) for own in inputs.values())
    elif not isinstance(inputs, Tensor):
        passings = ["apart", "whole", "stacked"] if are_several(inputs) else ["apart", "stacked"]
    for passing in passings:
        form = InputForm(passing=passing, signature=signature)
        try:
            kinds = [tensor.dtype for tensor in tensors_in(form.passed(inputs))]
        except InputError:
            raise
        except (RuntimeError, ValueError, TypeError):  # They can't be stacked.
            continue
        others = frozenset(kind for kind in kinds if not (kind.is_floating_point or kind.is_complex))
        if others >= set(kinds):
            yield form
        keeps = [others, others - {torch.uint8}] * (len(kinds) > 1) + [frozenset()]
        for kept in dict.fromkeys(keep for keep in keeps if not keep >= set(kinds)):
            for layout in (True, False) if torch.uint8 in others - kept else (False, True):
                for dtype in dict.fromkeys([precision, torch.float32]):
                    yield form._replace(dtype=dtype, channels_first=layout, kept=kept)


def described(inputs: Nested) -> str:
    """Return inputs' shapes and keys, for a message."""
    if isinstance(inputs, Mapping):
        return f"inputs with the keys {', '.join(map(repr, inputs))}"
    shapes = (
        str(tuple(own.shape)) if isinstance(own, Tensor) else type(own).__name__ for own in leaves(inputs)
    )
    return f"inputs of shape {' and '.join(shapes)}"
