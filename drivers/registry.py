"""Finding a driver by its name, among towerd's own and those that other packages install."""

import importlib

from towerd.core.errors import InputError, suggestion
from towerd.core.station.drivers import ENTRY_POINT_GROUP, SETTINGS
from towerd.drivers.driver import Driver


def find_driver(name: str) -> Driver:
    """Only that driver is imported, which keeps its process small."""
    if name not in SETTINGS:
        return _installed(name)
    module = importlib.import_module(f"towerd.drivers.instruments.{name.replace('-', '_')}")
    driver: Driver = module.DRIVER
    return driver


def _installed(name: str) -> Driver:
    from importlib.metadata import entry_points  # slow, and seldom needed

    installed = entry_points(group=ENTRY_POINT_GROUP)
    if name not in installed.names:
        fix = suggestion(name, [*SETTINGS, *installed.names])
        raise InputError(f'There is no driver "{name}". {fix}')
    entry = installed[name]
    try:
        driver = entry.load()
    except Exception as error:
        raise InputError(
            f'The driver "{name}" cannot be loaded from {entry.value}: {error!r}. '
            "Mend or reinstall its package."
        ) from error
    if not isinstance(driver, Driver):
        raise InputError(
            f'The entry point "{name}" names {entry.value}, which is not a '
            "towerd.drivers.driver.Driver."
        )
    return driver
