"""The policy in front of the shop's tools."""

FILTERED = ["page", "rows", "dumped", "prose", "crash", "slow_offers", "resumed_offers"]

_PERMISSION = {
    "roles": "viewer admin",
    "row": {"role": {"viewer": [{"colName": "id", "operator": "=", "colValue": 1}], "admin": "*"}},
    "col": {"role": {"viewer": "!margin", "admin": "*"}},
}

POLICY = {
    "policy": {"mcp": {"path": "/mcp"}},
    "rules": {
        "by-role": {"expression": "true", "actions": [{"actionClassName": "RoleBasedAccessControlAction"}]},
        "small": {"expression": "toolArguments.amount <= 100", "denyMessage": "Too much"},
        "trim": {
            "ruleType": "res-fil",
            "expression": "true",
            "actions": [
                {"actionClassName": "ResponseRowFilterAction"},
                {"actionClassName": "ResponseColumnFilterAction"},
            ],
        },
    },
    "endpoints": [
        *({"tool": tool, "reqAcc": ["by-role"], "resFil": ["trim"], "permission": _PERMISSION} for tool in FILTERED),
        {"tool": "resumed_greeting", "reqAcc": ["by-role"], "permission": {"roles": "viewer admin"}},
        {"tool": "refund", "reqAcc": ["small"]},
        {"tool": "purge", "reqAcc": ["by-role"], "permission": {"roles": "admin"}},
    ],
}
