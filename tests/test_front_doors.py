"""Front doors import on first use, so nothing else would notice a wrong line in one."""

import pkgutil
from importlib import import_module

import pytest
import sqlalchemy
from mlflow import MlflowClient

import propabs
from propabs.tracking._connection import empty_tracking_database

PACKAGES = [module.name for module in pkgutil.iter_modules(propabs.__path__, "propabs.") if module.ispkg]


@pytest.mark.parametrize("name", PACKAGES)
def test_every_offered_name_exists(name):
    package = import_module(name)
    assert set(package.__all__) <= {offered for offered in dir(package) if getattr(package, offered) is not None}
    assert not hasattr(package, "misspelt")


def test_mlflows_private_shortcut_makes_the_tables_that_its_client_does(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    url = f"sqlite:///{tmp_path}/mlflow.db"
    MlflowClient(url).search_experiments()
    ours, theirs = (sqlalchemy.inspect(engine) for engine in (empty_tracking_database(), sqlalchemy.create_engine(url)))
    assert ours.get_table_names() == theirs.get_table_names()
