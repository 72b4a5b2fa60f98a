from plugin_fixtures import _no_registration_outlives_its_test, install, python, record

__all__ = ["_no_registration_outlives_its_test", "install", "python", "record"]
