"""A pytest plugin that leaves out the tests marked `long`, unless `--all` is given.

Mark a test that takes more than about a second with a cold kernel cache, unless it is the only
quick one of its subject. `@pytest.mark.long(but=["disc"])` keeps the cases with those ids quick.
"""

import pytest

LEFT_OUT = pytest.StashKey[int]()


def pytest_addoption(parser):
    parser.addoption("--all", action="store_true", help="also run the tests that are marked long")


def case_of(item):
    return item.callspec.id if hasattr(item, "callspec") else None


def is_long(item):
    mark = item.get_closest_marker("long")
    return mark is not None and case_of(item) not in mark.kwargs.get("but", ())


@pytest.hookimpl(wrapper=True)
def pytest_pycollect_makeitem(name):
    """Refuse an id that names no case, or a renamed case would drop out of the quick set unseen."""
    cases = yield
    if isinstance(cases, list) and cases and (mark := cases[0].get_closest_marker("long")):
        for unknown in set(mark.kwargs.get("but", ())) - {*map(case_of, cases)}:
            pytest.fail(f"{name} has no case '{unknown}'", pytrace=False)
    return cases


@pytest.hookimpl(trylast=True)  # so that it counts only what -k and -m have selected
def pytest_collection_modifyitems(config, items):
    if config.getoption("--all"):
        return
    left_out = [item for item in items if is_long(item)]
    items[:] = [item for item in items if not is_long(item)]
    config.hook.pytest_deselected(items=left_out)
    config.stash[LEFT_OUT] = len(left_out)
    if hasattr(config, "workeroutput"):  # Under xdist only the workers collect.
        config.workeroutput["left_out"] = len(left_out)


@pytest.hookimpl(optionalhook=True)
def pytest_testnodedown(node):
    if count := getattr(node, "workeroutput", {}).get("left_out"):
        node.config.stash[LEFT_OUT] = count


def pytest_terminal_summary(terminalreporter, config):
    if count := config.stash.get(LEFT_OUT, 0):
        terminalreporter.write_line(f"Long tests left out: {count}. Add --all to run them too.")
