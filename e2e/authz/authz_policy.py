"""The policy that the external authorization tests ask about."""

from harness import Object

FOUR_HEADERS = ("x-auth-consumer", "x-auth-consumer-groups", "x-auth-claims", "x-auth-context")


def cedar(annotation: str) -> Object:
    return {"conditionLanguage": "cedar", "cedar": {"policies": f"{annotation} permit(principal, action, resource);"}}


SHOP: Object = {
    "policy": {
        "trustedProxies": ["127.0.0.1/32"],
        "skipPathPrefixes": ["/health"],
        "mcp": {"path": "/mcp"},
        "authentication": {
            "apiKeys": {"credentials": [{"consumer": "batch", "secretRef": {"name": "keys", "key": "batch"}}]}
        },
    },
    "files": {"keys/batch": "k-123"},
    "acls": {"staff": {"allow": ["staff"]}},
    "rules": {
        "open": {"expression": "true"},
        "tag": {"expression": "true", "onMatch": {"setContext": {"plan": "gold"}}},
        "limit": {"expression": "'all' in queryParameters", "onMatch": {"deny": {"status": 429, "code": "too_much"}}},
        "office": {"expression": "request.client_ip == '192.0.2.1'"},
        "body": {"expression": "!has(request.body_json.debug)"},
        "filter": {"ruleType": "res-fil", "expression": "true"},
        "redact": cedar('@redact("cost")'),
        "stamp": cedar('@header("X-Stamp: 1")'),
    },
    "endpoints": [
        {"endpoint": "/offers@get", "reqAcc": ["limit", "tag", "open"]},
        {"endpoint": "/offers@post", "acls": ["staff"]},
        {"endpoint": "/public@get", "reqAcc": ["open"], "allowAnonymous": True},
        {"endpoint": "/office@get", "reqAcc": ["office"]},
        {"endpoint": "/body@*", "reqAcc": ["body"]},
        {"endpoint": "/filtered@get", "reqAcc": ["open"], "resFil": ["filter"]},
        {"endpoint": "/trial@get", "reqAcc": ["body"], "resFil": ["filter"], "mode": "Audit"},
        {"endpoint": "/redacted@get", "reqAcc": ["redact"]},
        {"endpoint": "/stamped@get", "reqAcc": ["stamp"]},
        {"endpoint": "/mcp@*", "reqAcc": ["open"]},
    ],
}
