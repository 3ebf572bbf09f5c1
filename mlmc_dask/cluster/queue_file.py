"""Reads and checks a cluster file. What it leaves out comes from the user's jobqueue.yaml."""

import os
import re
import shlex
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import dask
import yaml
from dask.utils import parse_bytes

from ..errors import InputError, at
from ..textfiles import match_keys, read_text, shorten

OWN_KEYS = ("system", "jobs", "host", "port", "interface", "tls", "submit_command")
JOB_KEYS = (
    *("cores", "memory", "walltime", "queue", "job_name", "python", "shebang", "death_timeout"),
    *("local_directory", "job_extra_directives", "job_directives_skip", "job_script_prologue"),
    *("processes", "worker_extra_args"),
)
SYSTEM_KEYS = {
    "slurm": ("account", "job_cpu", "job_mem"),
    "pbs": ("account", "resource_spec"),
    "sge": ("project", "resource_spec"),
    "lsf": ("project", "ncpus", "lsf_units", "use_stdin"),
}
_LISTS = ("job_extra_directives", "job_directives_skip", "job_script_prologue", "worker_extra_args")
_COUNTS = ("jobs", "cores", "processes", "job_cpu", "ncpus", "port", "death_timeout")
_TRUTHS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


@dataclass(frozen=True)
class QueueFile:
    path: Path
    system: str
    job: dict[str, Any]
    """These are the options for dask-jobqueue."""
    jobs: int = 1
    host: str = ""
    port: int = 0
    interface: str = ""
    tls: bool = True
    submit_command: tuple[str, ...] = ()


class _Loader(yaml.BaseLoader):
    """Every scalar stays text: YAML would read the wall time 1:00:00 as the number 3600."""

    def construct_mapping(self, node: Any, deep: bool = False) -> dict[Any, Any]:
        keys = [str(key.value) for key, _ in node.value]
        if len(set(keys)) < len(keys):
            raise InputError(f"'{shorten(max(keys, key=keys.count))}' is given twice")
        return super().construct_mapping(node, deep)


def read_queue_file(path: Path) -> QueueFile:
    text = read_text(path)
    with at(path):
        try:
            table = yaml.load(text, _Loader)
        except (yaml.YAMLError, RecursionError) as error:
            mark = getattr(error, "problem_mark", None)
            cause = getattr(error, "problem", None) or "it cannot be parsed"
            place = f"line {mark.line + 1}: " if mark else ""
            raise InputError(f"{place}not YAML: {cause}") from None
        if not isinstance(table, dict):
            raise InputError("expected KEY: VALUE lines, such as 'system: slurm'")
        any_system = dict.fromkeys(key for keys in SYSTEM_KEYS.values() for key in keys)
        given = match_keys(table, (*OWN_KEYS, *JOB_KEYS, *any_system))
        values = {}
        for key, entry in given.items():
            with at(key):
                values[key] = _convert(key, entry)
        if "system" in values:
            values = _needed_from_configuration(values["system"], values.keys()) | values
        for key in ("system", "cores", "memory"):
            if key not in values:
                raise InputError(f"{key} is missing")
        if values["cores"] % values.get("processes", 1):
            raise InputError(
                f"processes: {values['processes']} cannot share {values['cores']} cores evenly"
            )
        for key in values.keys() & any_system.keys() - set(SYSTEM_KEYS[values["system"]]):
            raise InputError(f"{key}: {values['system']} has no such option")
        own = {key: values.pop(key) for key in OWN_KEYS if key in values}
        return QueueFile(path, job=values, **own)


def configured(system: str, key: str) -> Any:
    """Return a setting from the user's jobqueue.yaml, or else from dask-jobqueue's defaults."""
    try:
        import dask_jobqueue  # noqa: F401
    except ImportError:
        raise InputError("job queues need the extra: pip install '.[jobqueue]'") from None
    return dask.config.get(f"jobqueue.{system}.{key}", None)


def _needed_from_configuration(system: str, given: Collection[str]) -> dict[str, Any]:
    """Return the configured settings that we need ourselves. dask-jobqueue looks up the rest."""
    places = {key: key for key in ("cores", "memory", "processes", "interface")}
    places |= {key: f"scheduler-options.{key}" for key in ("host", "port")}
    found = {}
    for key, place in places.items():
        if key not in given and (entry := configured(system, place)):
            with at(f"jobqueue.yaml: {place}"):
                unit = "B" if key == "memory" and isinstance(entry, int) else ""
                found[key] = _convert(key, f"{entry}{unit}")
    return found


def _convert(key: str, entry: Any) -> Any:
    if key in _LISTS:
        if not isinstance(entry, list):
            entry = [entry] if entry else []
        return [_line(line, several=key == "job_script_prologue") for line in entry]
    text = _line(entry).strip()
    if key in _COUNTS:
        if not re.fullmatch(r"\+?\d{1,6}(\.0*)?", text) or float(text) < 1:
            raise InputError(f"expected a whole number from 1, not '{shorten(text)}'")
        return int(float(text))
    if key in ("tls", "use_stdin"):
        if text.lower() not in _TRUTHS:
            raise InputError(f"expected true or false, not '{shorten(text)}'")
        return _TRUTHS[text.lower()]
    if key == "submit_command":
        try:
            program, *arguments = shlex.split(text)
        except ValueError as error:
            raise InputError(f"not a command: {error}") from None
        return (os.path.expanduser(program), *arguments)
    if key == "system":
        if text.lower() not in SYSTEM_KEYS:
            raise InputError(f"'{shorten(text)}' is not one of {', '.join(SYSTEM_KEYS)}")
        return text.lower()
    if key == "memory" and not (
        re.fullmatch(r"\d+(\.\d+)? ?([KMGT]i?B?|B)", text, re.I) and parse_bytes(text)
    ):
        raise InputError(f"expected an amount with its unit, such as 2.5GB, not '{shorten(text)}'")
    if key == "walltime" and not re.fullmatch(r"(\d{1,9}-)?\d{1,9}(:\d{1,9}){0,2}", text, re.A):
        raise InputError(f"expected a time such as 01:30:00, not '{shorten(text)}'")
    if key in ("queue", "account", "project", "job_name") and not re.fullmatch(
        r"[\w.,@:/+-]+", text
    ):
        raise InputError(f"'{shorten(text)}' has characters that a queue would misread")
    return text


def _line(entry: Any, *, several: bool = False) -> str:
    if not isinstance(entry, str) or not entry.strip() or ("\n" in entry.strip() and not several):
        raise InputError("expected one line of text")
    return entry.strip()
