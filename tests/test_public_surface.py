"""Programs written against release ae54086 keep working.

public_surface.yaml is that release's `surface()`. Nothing may leave `offers`, and nothing that was there may gain an
entry in `demands`: a required argument, flag or field, or a method that users' own classes would have to add.
"""

import argparse
import inspect
import re
import typing
from collections import defaultdict
from contextlib import suppress
from dataclasses import is_dataclass
from importlib import import_module
from pathlib import Path
from unittest import mock

import msgspec.inspect
import pytest
import yaml

from pilotage.cli import main
from pilotage.link.messages import Message
from station.web.app import make_app

RELEASED = yaml.safe_load(Path(__file__).with_name("public_surface.yaml").read_text(encoding="utf-8"))


class Surface:
    def __init__(self):
        self.offers, self.demands = defaultdict(set), defaultdict(set)

    def add(self, owner, item, *, is_required=False):
        self.offers[owner].add(item)
        if is_required:
            self.demands[owner].add(item)

    def add_name(self, module, name):
        if (value := getattr(import_module(module), name, None)) is None:
            return
        self.add(f"module {module}", name)
        (self.add_class if inspect.isclass(value) else self.add_function)(f"{module}.{name}", value)

    def add_function(self, owner, function):
        parameters = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
        self.add(f"{owner}()", "can be called")
        for position, parameter in enumerate(parameters):
            is_variadic = parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD)
            self.add(f"{owner}()", parameter.name, is_required=parameter.default is parameter.empty and not is_variadic)
            if parameter.kind in (parameter.POSITIONAL_ONLY, parameter.POSITIONAL_OR_KEYWORD):
                self.add(f"{owner}()", f"{parameter.name} at {position}")
            if isinstance(parameter.default, int | float | str):
                self.add(f"{owner}()", f"{parameter.name}={parameter.default}")

    def add_class(self, owner, cls):
        is_interface = typing.Protocol in cls.__bases__
        if issubclass(cls, Exception):
            self.offers[owner] |= {f"is a {base.__name__}" for base in cls.__mro__[1:-2]}
        elif not is_interface:
            self.add_function(owner, cls)
        own_classes = [base for base in cls.__mro__ if base.__module__.partition(".")[0] not in ("builtins", "typing")]
        for name, member in {name: member for base in own_classes[::-1] for name, member in vars(base).items()}.items():
            if not name.startswith("_") or name in ("__enter__", "__exit__"):
                self.add(owner, name, is_required=is_interface)
                if inspect.isfunction(member) and not name.startswith("_"):
                    self.add_function(f"{owner}.{name}", member)
        if inspect.isfunction(constructor := vars(cls).get("__init__")) and not is_dataclass(cls):
            self.offers[owner] |= set(re.findall(r"self\.([a-z]\w*) *[:=]", inspect.getsource(constructor)))
        self.add_fields(owner, msgspec.inspect.type_info(cls), "name")

    def add_fields(self, owner, kind, name_attribute):
        """By their path from the owner, since the names of the classes on the way are private."""
        for field in getattr(kind, "fields", ()):
            name = getattr(field, name_attribute)
            self.add(owner, name, is_required=field.required)
            self.add_fields(f"{owner}.{name}", field.type, name_attribute)
        wrapped = [getattr(kind, name) for name in ("type", "item_type", "value_type") if hasattr(kind, name)]
        for inner in [*wrapped, *getattr(kind, "types", ())]:
            self.add_fields(owner, inner, name_attribute)
        choices = [m.value for m in kind.cls] if isinstance(kind, msgspec.inspect.EnumType) else ()
        for value in getattr(kind, "values", choices):
            self.add(owner, f"= {value}")

    def add_command(self, owner, parser):
        positionals = [action for action in parser._actions if not action.option_strings]
        for action in parser._actions:
            names = action.option_strings or [f"positional {positionals.index(action)}"]
            for name in names:
                self.add(owner, name, is_required=action.required and action.nargs != "*")
            takes = {0: "no value", "+": "several values", "*": "several values"}.get(action.nargs, "a value")
            self.add(owner, f"{names[-1]} takes {takes}")
            for choice in action.choices or ():
                self.add(owner, f"{names[-1]} = {choice}")
                if isinstance(action, argparse._SubParsersAction):
                    inner = parser_of(choice) if owner == "$ pilotage" else action.choices[choice]
                    self.add_command(f"{owner} {choice}", inner)


def parser_of(*words):
    with mock.patch.object(argparse.ArgumentParser, "print_help", autospec=True) as shown, suppress(SystemExit):
        main([*words, "--help"])
    return shown.call_args.args[0]


def surface(names_by_module):
    found = Surface()
    for module, names in names_by_module.items():
        for name in names:
            found.add_name(module, name)
    found.add_command("$ pilotage", parser_of())
    for rule in make_app(mock.Mock(stays=True), mock.Mock(), mock.Mock()).url_map.iter_rules():
        found.offers["http"] |= {f"{method} {rule.rule}" for method in rule.methods - {"HEAD", "OPTIONS"}}
    for message in msgspec.inspect.type_info(Message).types:
        found.add("link", f"{message.tag_field} = {message.tag}")
        found.add_fields(f"link {message.tag}", message, "encode_name")
    return found


@pytest.fixture(scope="module")
def current():
    modules = {owner: names for owner, names in RELEASED["offers"].items() if owner.startswith("module ")}
    return surface({owner.removeprefix("module "): names for owner, names in modules.items()})


def test_nothing_that_was_released_has_gone(current):
    gone = {owner: set(items) - current.offers[owner] for owner, items in RELEASED["offers"].items()}
    assert not {owner: items for owner, items in gone.items() if items}


def test_nothing_that_was_released_demands_more(current):
    added = {owner: current.demands[owner] - set(RELEASED["demands"].get(owner, ())) for owner in RELEASED["offers"]}
    assert not {owner: items for owner, items in added.items() if items}
