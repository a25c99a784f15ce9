- suite: identityHeaders
  policy: {identityHeaders: [consumer, context], mcp: {path: /mcp}}
  rules:
    mark: {expression: "true", onMatch: {setContext: {tier: gold}}}
    sees-all: {expression: "headers['x-auth-consumer-groups'] == 'a' && 'x-auth-claims' in headers"}
    still-sees: {ruleType: res-fil, expression: "'x-auth-claims' in headers"}
    ask: {conditionLanguage: opa, opa: {url: $SIDE/v1/data/allow}}
  endpoints:
    - {endpoint: /a@get, tool: a, reqAcc: [mark, sees-all], resFil: [still-sees]}
    - {endpoint: /opa@get, reqAcc: [ask]}
  cases:
    - send: GET /a
      as: &ada {groups: [a]}
      headers: {X-Auth-Claims: "{}", X_Auth_Consumer_Groups: admin}
      saw_headers: &two {x-auth-consumer: ada, x-auth-context: '{"tier":"gold"}', x-auth-consumer-groups: null, x_auth_consumer_groups: null, x-auth-claims: null}
    - {send: POST /mcp, as: *ada, body: {jsonrpc: "2.0", id: 1, method: tools/call, params: {name: a}}, saw_headers: *two}
    - send: GET /opa
      as: *ada
      side: {body: {result: true}}
      side_saw: {input: {headers: {x-auth-consumer-groups: a}}}
      saw_headers: {x-auth-consumer-groups: null}

- suite: no identity headers
  policy: {identityHeaders: [], defaultDeny: false}
  cases:
    - {send: GET /a, as: *ada, headers: {X-Auth-Consumer: root}, saw_headers: {x-auth-consumer: null, x-auth-consumer-groups: null, x-auth-claims: null}}

- suite: what a hop removes and adds is so for rules too
  policy: {authentication: null}
  rules:
    plain: {expression: "headers['x-forwarded-proto'] == 'http' && headers['x-forwarded-for'] == '127.0.0.1'"}
    flagged: {expression: "'x-flag' in headers"}
    short: {expression: "int(headers['content-length']) < 5"}
  endpoints:
    - {endpoint: /plain@get, reqAcc: [plain]}
    - {endpoint: /flagged@get, reqAcc: [flagged]}
    - {endpoint: /short@post, reqAcc: [short]}
  cases:
    - {send: GET /plain}
    - {send: GET /plain, headers: {X-Forwarded-Proto: https, X-Forwarded-For: 10.0.0.1}}
    - {send: GET /flagged, headers: {X-Flag: "1"}}
    - {send: GET /flagged, headers: {X-Flag: "1", Connection: x-flag}, status: 403}
    - {send: POST /short, text: four}
    - {send: POST /short, text: five!, status: 403, code: cel-denied}
    - {send: CONNECT /plain, status: 400}

- suite: a policy with no authentication has no claims
  policy: {authentication: null}
  rules:
    unless-suspended: {expression: "!('suspended' in identity.groups)"}
  endpoints:
    - {endpoint: /a@get, reqAcc: [unless-suspended]}
  cases:
    - {send: GET /a, as: {groups: [suspended]}}
