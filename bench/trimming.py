"""One condition and two hidden fields, written in each way that the gateway and Lua have, with the right answers."""

import copy
from dataclasses import dataclass
from typing import Any

from lab import ROLE, Json
from policies import action, endpoint, resource, response_filter, role_check

PATH = "/posts/{name}"
ROWS_AT = "statuses"
FIELD, BELOW = "user.followers_count", 300
CONDITION = f"row.{FIELD} < {BELOW}"
HIDDEN = ["source", "user.location"]
# A DataPolicy hides a name without a dot at any depth.
HIDDEN_NAMES = [field.split(".")[-1] for field in HIDDEN]
GRANT = {"roles": [ROLE], "actions": ["read"], "where": CONDITION, "hide": HIDDEN_NAMES}

LUA = f"""local kept = {{}}
    for _, r in ipairs(body.{ROWS_AT}) do
      if r.{FIELD} < {BELOW} then {"; ".join(f"r.{field} = nil" for field in HIDDEN)}; kept[#kept + 1] = r end
    end
    body.{ROWS_AT} = kept"""


@dataclass(frozen=True)
class Trim:
    """Resources that filter the bodies at PATH, and what they must make of a body."""

    resources: list[Json]
    at_any_depth: bool = False

    def expected(self, body: Json) -> Json:
        rows = [copy.deepcopy(row) for row in body[ROWS_AT] if row["user"]["followers_count"] < BELOW]
        if self.at_any_depth:
            return {ROWS_AT: _without_names(rows)}
        for row in rows:
            row.pop("source", None)
            row["user"].pop("location", None)
        return {**body, ROWS_AT: rows}


def _without_names(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _without_names(member) for key, member in value.items() if key not in HIDDEN_NAMES}
    return [_without_names(element) for element in value] if isinstance(value, list) else value


def _by_rule(row_action: Json, **permission: object) -> Trim:
    permission |= {"roles": ROLE, "col": {"role": {ROLE: "!" + ",".join(HIDDEN)}}}
    rules = {"reqAcc": ["read"], "resFil": ["trim"], "permission": permission, "response": {"rowsAt": f"/{ROWS_AT}"}}
    return Trim([role_check("read"), response_filter("trim", row_action), endpoint("posts", PATH, **rules)])


def by_grants(grants: list[Json], **spec: object) -> Trim:
    governed = endpoint("posts", PATH, data={"policy": "post", "rowsAt": f"/{ROWS_AT}"})
    return Trim([resource("DataPolicy", "post", grants=grants, **spec), governed], at_any_depth=True)


PERMISSION = _by_rule(
    action("ResponseRowFilterAction"), row={"role": {ROLE: [{"colName": FIELD, "operator": "<", "colValue": BELOW}]}}
)
TRIMS = {
    "`permission`": PERMISSION,
    "`rowExpression`": _by_rule({**action("ResponseCelRowFilterAction"), "actionValues": {"rowExpression": CONDITION}}),
    "DataPolicy": by_grants([GRANT]),
}
