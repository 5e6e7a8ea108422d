"""What can be checked of the dashboard and the rules without a server."""

import itertools
import re

import pytest

from hankelwatch.daemon.catalogue import METRICS
from hankelwatch.pipeline import DROP_REASONS
from tests.deploy.files import (
    DEPLOY,
    ROOT,
    dashboard,
    grafana_queries,
    grafana_rules,
    prometheus_rules,
    read_yaml,
)


def squeezed(query):
    return re.sub(r"\s", "", query)


def test_grafana_has_the_same_rules_as_prometheus():
    rules = prometheus_rules()
    assert grafana_rules().keys() == rules.keys()
    for name, copy in grafana_rules().items():
        query, threshold = copy["data"]
        assert squeezed(rules[name]["expr"]) == squeezed(f"({query['model']['expr']}) > 0")
        assert query["model"]["instant"], "a threshold takes numbers, not time series"
        assert threshold["model"]["expression"] == query["refId"]
        assert threshold["model"]["conditions"] == [{"evaluator": {"type": "gt", "params": [0]}}]
        assert copy["condition"] == threshold["refId"]
        assert copy["for"] == rules[name].get("for", "0s")
        assert copy["labels"] == rules[name]["labels"]
        assert copy["annotations"] == rules[name]["annotations"]


def test_every_rule_has_a_unit_test_in_which_it_fires():
    firing = {
        case["alertname"]
        for test in read_yaml("deploy/prometheus/rules.test.yml")["tests"]
        for case in test["alert_rule_test"]
        if case["exp_alerts"]
    }
    assert firing == prometheus_rules().keys()


@pytest.mark.parametrize("name", prometheus_rules())
def test_a_rule_links_to_its_own_runbook_panel_and_section_of_the_manual(name):
    notes = prometheus_rules()[name]["annotations"]
    runbook = dashboard("runbook")
    uid, number = re.fullmatch(r".*/d/(.+)\?viewPanel=(\d+)", notes["runbook_url"]).groups()
    (panel,) = [panel for panel in runbook["panels"] if panel["id"] == int(number)]
    assert uid == runbook["uid"]
    assert name == "Hankelwatch" + squeezed(panel["title"].title())

    section = "docs/alerts.md#" + panel["title"].lower().replace(" ", "-")
    assert section in notes["description"]
    assert section in panel["options"]["content"]
    manual = (ROOT / "docs/alerts.md").read_text()
    assert re.search(f"^#+ {panel['title']}$", manual, re.MULTILINE | re.IGNORECASE)


def test_queries_use_only_metrics_labels_and_reasons_that_exist():
    labels = {metric.name: set(metric.labels) for metric in METRICS.values()}
    queries = "\n".join(grafana_queries().values())
    for name, selector in re.findall(r"(hankelwatch_\w+)(\{.*?\})?", queries):
        assert set(re.findall(r"(\w+)[=!]", selector)) <= labels[name], name
    reasons = "|".join(re.findall(r'reason=~?"(.*?)"', queries)).split("|")
    assert set(reasons) <= set(DROP_REASONS)


def test_no_dollar_sign_stands_where_grafana_would_expand_it():
    def expanded(node):
        if isinstance(node, dict):
            node = [value for key, value in node.items() if key not in ("annotations", "model")]
        return " ".join(map(expanded, node)) if isinstance(node, list) else str(node)

    paths = list(DEPLOY.glob("grafana/provisioning/*/*.yml"))
    assert paths
    assert [path.name for path in paths if "$" in expanded(read_yaml(path))] == []


def test_rules_and_panels_use_the_provisioned_data_source():
    (source,) = read_yaml("deploy/grafana/provisioning/datasources/prometheus.yml")["datasources"]
    board = dashboard()
    asking = [panel for panel in board["panels"] if "targets" in panel]
    used = {each["datasource"]["uid"] for each in asking + board["templating"]["list"]}
    used |= {rule["data"][0]["datasourceUid"] for rule in grafana_rules().values()}
    assert used == {source["uid"]}


def test_rules_keep_to_grafanas_limits():
    (group,) = read_yaml("deploy/grafana/provisioning/alerting/rules.yml")["groups"]
    uids = [rule["uid"] for rule in group["rules"]]
    assert len(set(uids)) == len(uids)
    assert all(re.fullmatch(r"[\w-]{1,40}", uid) for uid in uids)
    assert int(group["interval"].removesuffix("s")) % 10 == 0, "its scheduler ticks every 10 s"


@pytest.mark.parametrize("name", ["hankelwatch", "runbook"])
def test_panels_have_their_own_id_and_place(name):
    panels = dashboard(name)["panels"]
    assert len({panel["id"] for panel in panels}) == len(panels)
    cells = [
        cell
        for x, y, w, h in ([panel["gridPos"][key] for key in "xywh"] for panel in panels)
        for cell in itertools.product(range(x, x + w), range(y, y + h))
    ]
    assert len(set(cells)) == len(cells)
    assert max(x for x, _ in cells) < 24
