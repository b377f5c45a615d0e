"""The Databricks bundle, checked without a workspace."""

import re
from importlib.metadata import entry_points
from pathlib import Path

import pytest
import typer
import yaml
from databricks.bundles.jobs import Job

from velib.cli import app, main

ROOT = Path(__file__).parents[2]
BUNDLE = yaml.safe_load((ROOT / "databricks.yml").read_text())
WEEKLY = (ROOT / "conf" / "databricks" / "weekly.yml").read_text()


def job_of(target):
    keys = yaml.safe_load(WEEKLY)
    common, own = keys["resources"]["jobs"]["weekly"], keys["targets"][target]["resources"]["jobs"]["weekly"]
    compute = {task["task_key"]: task for task in own["tasks"]}
    return Job.from_dict({**common, **own, "tasks": [task | compute[task["task_key"]] for task in common["tasks"]]})


def test_every_variable_is_declared_and_used():
    assert set(re.findall(r"\$\{var\.(\w+)}", WEEKLY)) == BUNDLE["variables"].keys()


@pytest.mark.parametrize("target", BUNDLE["targets"])
def test_each_task_has_compute_and_a_command_that_velib_takes(target):
    job, commands = job_of(target), typer.main.get_command(app).commands
    compute = {e.environment_key for e in job.environments} | {c.job_cluster_key for c in job.job_clusters}
    for task in job.tasks:
        assert (task.environment_key or task.job_cluster_key) in compute
        (entry,) = entry_points(group="console_scripts", name=task.python_wheel_task.entry_point)
        assert entry.load() is main
        name, *arguments = task.python_wheel_task.parameters
        commands[name].make_context(name, [getattr(word, "path", word) for word in arguments])
    assert [task.task_key for task in job.tasks if "--key-secret" in task.python_wheel_task.parameters] == ["ingest"]
