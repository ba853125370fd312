"""Write the pages that come from the source: `make pages`."""

import argparse
import inspect
import json
import re
from importlib import resources
from pathlib import Path

import goal_env
from goal_env._cli.main import COMMANDS
from goal_env._support.text import markdown_table
from goal_env._tasks.catalogue import GROUPS

NOTE = "<!-- `make pages` writes this page from the source. -->\n\n"
ENVIRONMENTS = {
    "link": goal_env.RemoteActuationEnv,
    "model": goal_env.RemoteActuationModelEnv,
    "network": goal_env.RemoteActuationNetworkEnv,
}
#: The words in an environment's docstring that become links, where they first appear.
LINKS = {
    "`Scenario`": "scenarios.md",
    "`Model`": "../guides/own-model.md",
    "`Network`": "../guides/networks.md",
    "`for_training`": "../reference/training.md",
    "`RemoteActuation-v0`": "link.md",
}
TASKS = """# Tasks

A *task* is a named problem that never changes. `solve`, `evaluate`, `benchmark` and the commands
take its name, and `goal-env benchmark --suite GROUP` runs a group. A bare `--suite` runs
the links and the networks.

| Kind | Environment |
|---|---|
| link | `gymnasium.make("RemoteActuation-v0", scenario=task)` |
| model | `gymnasium.make("RemoteActuationModel-v0", model=task)` |
| network | `gymnasium.make("RemoteActuationNetwork-v0", network=task)` |

The optimum is the least long-run cost within the budget. "≥" marks a lower bound.

"""


def environment_page(cls: type) -> str:
    """Return a class's docstring as a page."""
    text, _, example = (inspect.getdoc(cls) or "").partition("\nExample:\n")
    for words, page in LINKS.items():
        text = text.replace(words, f"[{words}]({page})", 1)
    title = cls.__name__.removesuffix("Env") + "-v0"
    return f"# {title}\n\n{text}\n## Example\n\n```pycon\n{inspect.cleandoc(example)}\n```\n"


def tasks_page() -> str:
    """Return the table of the tasks."""
    optima = json.loads(resources.files("goal_env._tasks").joinpath("optima.json").read_text())
    rows = []
    for group, tasks in GROUPS.items():
        for name, task in tasks.items():
            found = optima[name]
            optimum = "≥" * found["optimum_is_bound"] + f"{found['optimum']:#.6g}"
            rows.append([name, group, found["kind"], optimum, task.probes])
    return TASKS + markdown_table(["Task", "Group", "Kind", "Optimum", "What it tests"], rows)


def commands_page() -> str:
    """Return a table of each command's arguments."""
    parts = ["# Commands\n\nRun each as `goal-env COMMAND`. `--help` prints the same text.\n"]
    for module in COMMANDS:
        module.add_arguments(parser := argparse.ArgumentParser(add_help=False))
        rows = ["| Argument | Meaning |", "|---|---|"]
        for action in parser._actions:
            name = ", ".join(action.option_strings) or action.dest
            meaning = re.sub(r"--[a-z-]+", r"`\g<0>`", (action.help or "").replace("%%", "%"))
            choices = f" (one of {', '.join(map(str, action.choices))})" if action.choices else ""
            rows.append(f"| `{name}` | {meaning}{choices} |")
        name = module.__name__.rpartition(".")[2]
        parts.append(f"## {name}\n\n{module.__doc__}\n\n" + "\n".join(rows) + "\n")
    return "\n".join(parts)


def pages() -> dict[Path, str]:
    """Return the text of each page."""
    texts = {f"environments/{name}": environment_page(cls) for name, cls in ENVIRONMENTS.items()}
    texts |= {"environments/tasks": tasks_page(), "reference/commands": commands_page()}
    return {Path(__file__).parent / f"{name}.md": NOTE + text for name, text in texts.items()}


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text, "utf-8")
