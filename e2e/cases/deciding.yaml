- suite: the order of steps
  policy: {acls: [site], accessRuleLogic: all, problemTypePrefix: "https://errors.example/"}
  acls:
    site: {deny: [banned], message: site}
    staff: {allow: [staff], message: staff}
  rules: &rules
    open: {expression: "true"}
    shut: {expression: "false", denyMessage: first}
    shut-too: {expression: "false", denyMessage: second}
    broken: {expression: "request.claims.none == 1"}
    broken-too: {expression: "request.claims.none == 2", errorStatus: 500}
    stop: {expression: "'stop' in queryParameters", onMatch: {deny: {status: 429, code: slow_down}}}
    gold: {expression: "true", onMatch: {setContext: {plan: gold}}}
    route: {expression: "true", onMatch: {setContext: {upstream: other}}}
    hesitant: {expression: "request.claims.none == 1", onMatch: {setContext: {upstream: other}}}
    is-gold: {expression: "context.plan == 'gold' && attributes.plan == 'gold'"}
    small: {expression: "requestBody.n < 5"}
    never: {ruleType: res-fil, expression: "false"}
  endpoints:
    - {endpoint: /staff@get, acls: [staff], reqAcc: [stop]}
    - {endpoint: /both@get, acls: [staff], reqAcc: [shut]}
    - {endpoint: /all@get, reqAcc: [open, shut, shut-too]}
    - {endpoint: /refusals@get, reqAcc: [shut, shut-too], accessRuleLogic: any}
    - {endpoint: /failures@get, reqAcc: [shut, broken, broken-too], accessRuleLogic: any}
    - {endpoint: /context@get, reqAcc: [is-gold, gold]}
    - {endpoint: /hesitant@get, reqAcc: [hesitant, open]}
    - {endpoint: /other@get, reqAcc: [open], upstream: other}
    - {endpoint: /trial@get, acls: [staff], reqAcc: [stop, route, shut], resFil: [never], mode: Audit}
  cases:
    - {send: GET /nowhere, as: {}, status: 403, has: {type: "https://errors.example/access-denied"}}
    - {send: GET /nowhere, as: {role: banned}, status: 403, code: acl-denied, detail: site}
    - {send: GET /nowhere, status: 401}
    - {send: GET /a%2Fb, status: 400, has: {type: "https://errors.example/bad-request", title: Bad Request}}
    - {send: GET /staff, as: {role: staff}}
    - {send: "GET /staff?stop", as: {role: banned}, status: 403, detail: site}
    - {send: "GET /staff?stop", as: {}, status: 403, detail: staff}
    - {send: "GET /staff?stop", as: {role: staff}, status: 429, code: slow_down}
    - {send: GET /both, as: {role: staff}, status: 403, code: cel-denied}
    - {send: GET /all, as: {}, status: 403, detail: first}
    - {send: GET /refusals, as: {}, status: 403, detail: first}
    - {send: GET /failures, as: {}, status: 403, code: cel-evaluation}
    - {send: GET /context, as: {plan: free}}
    - {send: GET /hesitant, as: {}, saw_headers: {x-auth-context: null}}
    - {send: GET /other, as: {}, via: other}
    - {send: "GET /trial?stop", as: {}, via: other, reply: {body: [SECRET]}, gets: [SECRET]}
    - {send: GET /trial, as: {role: banned}, status: 403, detail: site}

- suite: a policy in Audit mode
  policy: {mode: Audit, acls: [nobody]}
  acls:
    nobody: {defaultAction: deny}
  rules: *rules
  endpoints:
    - {endpoint: /trial@get, reqAcc: [route, shut], resFil: [never]}
    - {endpoint: /body@post, reqAcc: [small]}
    - {endpoint: /strict@get, reqAcc: [shut], mode: Enforce}
  cases:
    - {send: GET /nowhere, as: {}}
    - {send: GET /trial, as: {}, via: other, reply: {body: [SECRET], headers: {ETag: '"a"'}}, gets: [SECRET], gets_headers: {etag: '"a"'}}
    - {send: GET /trial, status: 401}
    - {send: GET /trial/..;/x, as: {}, status: 400}
    - {send: POST /body, as: {}, text: '{"n": 9}', saw_text: '{"n": 9}'}
    - {send: POST /body, as: {}, text: '{"n": 9, "n": 1}', status: 400}
    - {send: GET /strict, as: {}, status: 403, code: cel-denied}

- suite: a policy that is not enabled
  policy: {enabled: false, acls: [nobody]}
  acls:
    nobody: {defaultAction: deny}
  rules: *rules
  endpoints:
    - {endpoint: /shut@get, reqAcc: [shut], resFil: [never]}
  cases:
    - {send: GET /shut, as: {}, reply: {body: [SECRET]}, gets: [SECRET], saw_headers: {x-auth-consumer: ada}}
    - {send: GET /nowhere, as: {}}
    - {send: GET /shut, status: 401}
    - {send: GET /shut, as: {exp: 1}, status: 401}

- suite: anonymous callers
  policy: {authentication: {allowAnonymous: true}}
  rules:
    nobody: {expression: "principal == '' && size(identity.roles) == 0"}
  endpoints:
    - {endpoint: /public@get, reqAcc: [nobody]}
    - {endpoint: /members@get, reqAcc: [nobody], allowAnonymous: false}
  cases:
    - {send: GET /public}
    - {send: GET /public, headers: {Authorization: Bearer junk}, status: 401}
    - {send: GET /members, status: 401}
    - {send: GET /nowhere, status: 403, code: access-denied}

- suite: a page for refusals
  policy: {forbiddenUrl: "/denied?from={uri}"}
  rules: *rules
  endpoints:
    - {endpoint: /limited@get, reqAcc: [stop, open]}
    - {endpoint: /filtered@get, reqAcc: [open], resFil: [never]}
  cases:
    - {send: "GET /a%20b?x=1&y=%2F", as: {}, status: 303, gets_headers: {location: "/denied?from=%2Fa%2520b%3Fx%3D1%26y%3D%252F"}}
    - {send: "GET /denied?from=x", as: {}, status: 403}
    - {send: GET /a, status: 401}
    - {send: "GET /limited?stop", as: {}, status: 429}
    - {send: GET /filtered, as: {}, reply: {body: [SECRET]}, status: 303}
    - {send: GET /filtered, as: {}, reply: {status: 403, body: [SECRET]}, status: 403}

- suite: bodies that a rule reads
  policy: {authentication: null, limits: {requestBodyBytes: 16}}
  rules:
    open: {expression: "true"}
    small: {expression: "requestBody == null || requestBody.n < 5"}
    text: {expression: "requestBodyText == request.body && !request.body.contains('drop')"}
  endpoints:
    - {endpoint: /json@post, reqAcc: [small]}
    - {endpoint: /text@post, reqAcc: [text]}
    - {endpoint: /unread@post, reqAcc: [open]}
  cases:
    - {send: POST /json, text: '{"n":   1.0e0  }', saw_text: '{"n":   1.0e0  }'}
    - {send: POST /json, text: '{"n":   1.0e0   }', status: 413, code: body-too-large}
    - {send: POST /json}
    - {send: POST /json, body: {n: 1}, headers: {Content-Encoding: identity}}
    - {send: POST /json, text: "{}", headers: {Content-Encoding: br}, status: 415, code: body-encoded}
    - {send: POST /json, text: '{"n":9,"n":1}', status: 400, code: bad-request}
    - {send: POST /json, text: '{"n":1e999}', status: 400, code: bad-request}
    - {send: POST /json, text: '{"n":"\ud800"}', status: 400, code: bad-request}
    - {send: POST /json, text: '{"n":1}', headers: {Content-Type: application/json; charset=UTF-7}, status: 415, code: body-encoded}
    - {send: POST /json, text: '{"n":1}', headers: {Content-Type: 'application/json; charset="UTF-8"'}}
    - {send: POST /json, text: "3\r\n{\"n\r\n4\r\n\":1}\r\n0\r\n\r\n", headers: {Transfer-Encoding: chunked}, saw_text: '{"n":1}'}
    - {send: POST /json, text: "3\r\n{\"n\r\n4\r\n\":9}\r\n0\r\n\r\n", headers: {Transfer-Encoding: chunked}, status: 403}
    - {send: POST /json, text: "11\r\n{\"n\":          1}\r\n0\r\n\r\n", headers: {Transfer-Encoding: chunked}, status: 413}
    - {send: POST /text, text: keep it, headers: {Content-Type: text/plain}, saw_text: keep it}
    - {send: POST /text, text: drop it, headers: {Content-Type: text/plain}, status: 403}
    - {send: POST /unread, text: '{"n":9,"n":1}', saw_text: '{"n":9,"n":1}'}
    - {send: POST /unread, body: {n: 1}, gzip: true, saw_headers: {content-encoding: gzip}}

- suite: what rules see
  rules:
    query: {expression: "queryParameters.one == '1' && queryParameters.many == ['a', 'b c']"}
    joined: {expression: "headers['x-a'] == '1, 2' && request.headers['x-a'] == '1, 2'"}
    traced: {expression: "correlationId == 'abc' && auditInfo.correlation_id == 'abc'"}
    defaults: {expression: "action == 'get' && resource == '/defaults/1' && toolArguments == {} && now > timestamp('2020-01-01T00:00:00Z')"}
    exact: {expression: "request.claims.id == 9007199254740993 && request.claims.n == 2u && request.claims.n == 2.0 && attributes.n == '2'"}
    tiered: {expression: "tier == 'gold'"}
  endpoints:
    - {endpoint: /query@get, reqAcc: [query]}
    - {endpoint: /joined@get, reqAcc: [joined]}
    - {endpoint: /traced@get, reqAcc: [traced]}
    - {endpoint: /defaults@get, reqAcc: [defaults]}
    - {endpoint: /exact@get, reqAcc: [exact]}
    - {endpoint: /supplied@get, reqAcc: [tiered], permission: {tier: gold}}
  cases:
    - {send: "GET /query?many=a&one=1&many=b+c", as: {}}
    - {send: GET /joined, as: {}, headers: {X-A: [1, 2]}}
    - {send: GET /traced, as: {}, headers: {X-Correlation-Id: abc}}
    - {send: GET /defaults/1/, as: {}}
    - {send: GET /exact, as: {id: 9007199254740993, n: 2}}
    - {send: GET /exact, as: {id: 9007199254740992, n: 2}, status: 403, code: cel-denied}
    - {send: GET /supplied, as: {}}

- suite: ACL conditions
  policy: {authentication: {allowAnonymous: true}}
  acls:
    empty: {}
    always: {rules: [{action: allow}]}
    both: {allow: [staff], rules: [{conditions: [{field: method, values: [Get]}], action: allow}]}
    slash: {defaultAction: allow, rules: [{conditions: [{field: path, values: [/slash/a/, /slash/b]}], action: deny}]}
    anonymous: {rules: [{conditions: [{field: roles, values: [anonymous]}], action: allow}]}
    pointer: {rules: [{conditions: [{field: /org/units, strategy: partial, values: [sale]}], action: allow}]}
    unless: {rules: [{conditions: [{field: org, values: [rival], negate: true}], action: allow}]}
    absent: {rules: [{conditions: [{field: locked, exists: false}], action: allow}]}
    final: {rules: [{conditions: [{field: roles, values: [banned]}], action: deny}, {action: allow, stop: true}]}
  endpoints:
    - {endpoint: "/empty@*", acls: [empty]}
    - {endpoint: "/always@*", acls: [always]}
    - {endpoint: "/both@*", acls: [both]}
    - {endpoint: "/slash@*", acls: [slash]}
    - {endpoint: "/anonymous@*", acls: [anonymous]}
    - {endpoint: "/pointer@*", acls: [pointer]}
    - {endpoint: "/unless@*", acls: [unless]}
    - {endpoint: "/absent@*", acls: [absent]}
    - {endpoint: "/two@*", acls: [final, both]}
  cases:
    - {send: GET /empty, as: {}}
    - {send: GET /empty, status: 403, code: acl-denied}
    - {send: GET /always}
    - {send: GET /both, as: {role: staff}}
    - {send: HEAD /both, as: {role: staff}}
    - {send: PUT /both, as: {role: staff}, status: 403}
    - {send: GET /both, as: {}, status: 403}
    - {send: GET /slash/a, status: 403}
    - {send: GET /slash/b/, status: 403}
    - {send: GET /slash/%62;x, status: 403}
    - {send: GET /slash/c}
    - {send: GET /anonymous}
    - {send: GET /anonymous, as: {}}
    - {send: GET /anonymous, as: {groups: [g]}, status: 403}
    - {send: GET /pointer, as: {org: {units: [legal, wholesale]}}}
    - {send: GET /pointer, as: {org: {units: [legal]}}, status: 403}
    - {send: GET /unless, as: {org: friend}}
    - {send: GET /unless, as: {org: [friend, rival]}, status: 403}
    - {send: GET /unless, as: {}, status: 403}
    - {send: GET /absent, as: {}}
    - {send: GET /absent, as: {locked: true}, status: 403}
    - {send: GET /two, as: {role: staff}}
    - {send: GET /two, as: {role: staff banned}, status: 403}
    - {send: GET /two, as: {}, status: 403}

- suite: ACL paths are read as a request's are
  policy: {authentication: null, defaultDeny: false, acls: [paths], paths: {ignoreCase: true}}
  acls:
    paths:
      defaultAction: allow
      rules:
        - {conditions: [{field: path, strategy: prefix, values: [/my%20files]}], action: deny}
        - {conditions: [{field: path, strategy: regex, values: [^/straße]}], action: deny}
  cases:
    - {send: GET /My%20Files/a, status: 403}
    - {send: GET /Stra%C3%9Fe, status: 403}
    - {send: GET /my}

- suite: other spellings
  policy: {authentication: null, defaultDeny: false, trustedProxies: [127.0.0.1/32]}
  cases:
    - {send: connect /a, status: 400}
    - send: GET /a
      headers: {X-Auth.Consumer: root, X-HTTP-Method.Override: DELETE, X_Forwarded_For: 10.0.0.1}
      saw_headers: {x-auth.consumer: null, x-http-method.override: null, x_forwarded_for: null}

- suite: an endpoint below the MCP server's path
  policy: {mcp: {path: /mcp}}
  rules: *rules
  endpoints:
    - {endpoint: "/@*", reqAcc: [open]}
    - {endpoint: "/mcp/admin@*", reqAcc: [shut]}
    - {endpoint: "/{tenant}/{id}@*", reqAcc: [shut]}
  cases:
    - {send: GET /mcp/admin/export, as: {}, headers: {Mcp-Session-Id: made-up}, status: 403, code: access-denied}
    - {send: POST /mcp/admin, as: {}, body: {jsonrpc: "2.0", id: 1, method: ping}, status: 403, code: access-denied}
    - {send: DELETE /mcp/v1, as: {}, headers: {Mcp-Session-Id: s}}
