"""What the manual names exists, and what exists is in the manual."""

import contextlib
import importlib
import pkgutil
import re
import tomllib
from importlib.resources import files
from typing import get_args

import msgspec
import pytest

from tests.support import PROJECT
from tests.support.manual import PAGES, blocks, commands, name_of, prose, quoted
from towerd.cli.main import COMMANDS, parser_for
from towerd.core.station import parse_station
from towerd.core.station.section import Section
from towerd.core.station.station import Setup
from towerd.hil_sim.scenario import load_scenario

COMMAND_NAMES = [name for group in COMMANDS.values() for name in group]
each_page = pytest.mark.parametrize("page", PAGES, ids=name_of)


@pytest.mark.parametrize("name", COMMAND_NAMES)
def test_every_command_exists_and_is_in_the_manual(name):
    assert parser_for(name).description.splitlines()[0] in parser_for(name).format_help()
    assert any(re.search(rf"towerd {name}\b", page.read_text()) for page in PAGES)


def test_every_command_module_is_offered():
    modules = pkgutil.iter_modules(importlib.import_module("towerd.cli.commands").__path__)
    assert sorted(module.name for module in modules) == sorted(COMMAND_NAMES)


def sections_in(kind):
    if isinstance(kind, type) and issubclass(kind, Section):
        yield kind
        for each in [*kind.__subclasses__(), *(f.type for f in msgspec.structs.fields(kind))]:
            if kind is not Setup or each not in kind.__subclasses__():
                yield from sections_in(each)
    for argument in get_args(kind):
        yield from sections_in(argument)


def test_every_station_key_is_documented():
    importlib.import_module("towerd.core.station.drivers")
    words = {word for page in PAGES for text in quoted(page) for word in re.findall(r"\w+", text)}
    keys = {
        f"{kind.__name__}.{field.encode_name}"
        for kind in sections_in(Setup)
        for field in msgspec.structs.fields(kind)
    }
    assert {"Site.latitude", "Aerodyne.species", "Inlet.flow_lpm"} <= keys
    missing = {key.partition(".")[2]: key for key in keys if key.partition(".")[2] not in words}
    assert not missing, " ".join(sorted(missing.values()))


def merged(base, part):
    if not (isinstance(base, dict) and isinstance(part, dict)) or "driver" in part:
        return part
    return base | {key: merged(base.get(key), value) for key, value in part.items()}


def as_toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f'"{key}" = {as_toml(each)}' for key, each in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(as_toml, value))}]"
    return value.isoformat() if hasattr(value, "isoformat") else msgspec.json.encode(value).decode()


@pytest.mark.parametrize(
    "block",
    [block for page in PAGES for block in blocks(page, "toml", "toml scenario")],
    ids=lambda block: block.where,
)
def test_toml_examples_are_valid(block, tmp_path):
    table, path = tomllib.loads(block.code), tmp_path / "example.toml"
    if block.kind == "toml scenario":
        path.write_text(block.code)
        assert load_scenario(str(path)).duration_s == table["duration_s"]
    elif not block.excused:
        if "id" not in table.get("site", {}):
            demo = files("towerd.cli.demo").joinpath("station.toml").read_text()
            demo = re.sub(r"\$\{\w+}", "9753", demo.replace("${listen}", "127.0.0.1:9753"))
            table = merged(tomllib.loads(demo), table)
        text = "\n".join(f"{key} = {as_toml(value)}" for key, value in table.items())
        assert parse_station(text, path).site.id == table["site"]["id"]


def options_of(parser):
    for action in parser._actions:
        yield from action.option_strings
        if isinstance(action.choices, dict):
            for child in action.choices.values():
                yield from options_of(child) if hasattr(child, "_actions") else ()


@each_page
def test_commands_and_python_are_well_formed(page):
    for block in blocks(page, "sh"):
        for command in commands(block):
            name, *rest = command.arguments
            if name not in ("--help", "--version") and "--help" not in rest:
                assert name in COMMAND_NAMES, block.where
                parser_for(name).parse_args(rest)
    for block in blocks(page, "python"):
        compile(block.code, block.where, "exec")
    for text in quoted(page):
        if found := re.match(r"(?:sudo )?towerd ([a-z]+)\b", text):
            assert found[1] in COMMAND_NAMES, text
            named = set(re.findall(r"(?<!\S)--[a-z-]+", text))
            assert named <= set(options_of(parser_for(found[1]))), text


@each_page
def test_python_names_and_make_targets_exist(page):
    packages = "cli|core|daemon|drivers|hil_sim|processing|systemd"
    missing = []
    for text in quoted(page):
        if found := re.match(rf"towerd\.({packages})(\.\w+)+", text):
            missing.append(found[0])
            with contextlib.suppress(ImportError, AttributeError):
                pkgutil.resolve_name(found[0])
                missing.pop()
    targets = re.findall(r"^([\w-]+):", (PROJECT / "Makefile").read_text(), re.MULTILINE)
    named = re.findall(r"(?:^|`)make ([a-z-]+)(?= *(?:`|#|$))", page.read_text(), re.MULTILINE)
    missing += [f"make {target}" for target in named if target not in targets]
    benchmarks = re.findall(r"benchmarks[./](\w+)", page.read_text())
    missing += [name for name in benchmarks if not (PROJECT / f"benchmarks/{name}.py").exists()]
    assert not missing


def links(page):
    for target in re.findall(r"]\(([^)\s]+)\)", prose(page)):
        if not re.match(r"[a-z]+:", target):
            path, _, anchor = target.partition("#")
            yield (page.parent / path).resolve() if path else page, anchor


def anchors(page):
    headings = re.findall(r"^#+ (.+)", prose(page), re.MULTILINE)
    return [re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings]


@each_page
def test_links_resolve(page):
    assert not [
        f"{path}#{anchor}"
        for path, anchor in links(page)
        if not path.exists() or (anchor and anchor not in anchors(path))
    ]


def test_every_page_can_be_reached_from_the_readme():
    reached = [PAGES[0]]
    for page in reached:
        reached += {path for path, _ in links(page) if path in PAGES} - set(reached)
    assert not [name_of(page) for page in PAGES if page not in reached]
