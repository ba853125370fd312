"""What a notebook shows of reports, solutions, scenarios and agents."""

from html.parser import HTMLParser

import numpy as np

from goal_env import Scenario, baselines, evaluate, load_scenario, solve


class Shown(HTMLParser):
    def __init__(self, thing):
        super().__init__()
        self.tags, self.texts = set(), []
        self.feed(thing._repr_html_())

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)

    def handle_data(self, data):
        self.texts.append(data)

    def after(self, heading):
        return self.texts[self.texts.index(heading) + 1]


def test_a_report_shows_its_gap_and_where_that_comes_from():
    report = evaluate(np.ones((4, 4)), "slow")
    shown = Shown(report)
    assert (shown.after("gap"), shown.after("budget")) == (f"{report.gap:.2%}", "OVERSPENT")
    assert shown.after("figures") == "exact" and shown.texts[-1] == str(report).splitlines()[1]


def test_a_solution_shows_its_figures():
    shown = Shown(solve("slow"))
    assert shown.after("cost").startswith("4.71498") and "(4, 4)" in shown.after("policy")
    assert " at 0x" not in Shown(solve("small-network-v0")).after("policy")


def test_a_scenarios_labels_stay_text_and_a_large_one_stays_short():
    labels = ["<script>x</script>", "$a$"]
    shown = Shown(Scenario([[0.75, 0.25], [0.5, 0.5]], [[0, 7], [1, 0]], labels=labels))
    assert "script" not in shown.tags and {labels[0], "0.25", "7"} <= set(shown.texts)
    assert not any(text.count("$") > 1 for text in shown.texts)
    assert len(load_scenario("large-v0")._repr_html_()) < 200


def test_agents_say_what_they_are():
    agents = baselines.ModelBased("slow", steps=200), baselines.QLearning("slow", steps=200)
    for agent in (*agents, baselines.Periodic("slow"), baselines.Myopic("small-network-v0")):
        assert repr(agent).startswith(f"<{type(agent).__name__}") and " at 0x" not in repr(agent)
