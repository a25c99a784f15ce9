# Claims that are unusual: integers beyond 64 bits, nested audiences, and those of passwords and API keys.
- suite: an integer beyond 64 bits
  rules:
    open: {expression: "true"}
    rounded: {expression: "request.claims.uid == 123456789012345680000.0"}
    digits: {expression: "string(request.claims.uid) == '123456789012345678901'"}
    rows: {ruleType: res-fil, expression: "true", actions: [{actionClassName: ResponseRowFilterAction}]}
    mine:
      ruleType: res-fil
      expression: "true"
      actions: [{actionClassName: ResponseCelRowFilterAction, actionValues: {rowExpression: row.owner == request.claims.uid}}]
    others:
      ruleType: res-fil
      expression: "true"
      actions: [{actionClassName: ResponseCelRowFilterAction, actionValues: {rowExpression: row.owner != request.claims.uid}}]
    not-own: {expression: request.body_json.author != request.claims.uid}
    ask: {conditionLanguage: opa, opa: {url: $SIDE}}
  endpoints:
    - {endpoint: /rounded@get, reqAcc: [rounded]}
    - {endpoint: /digits@get, reqAcc: [digits]}
    - {endpoint: /reviews@post, reqAcc: [not-own]}
    - {endpoint: /opa@get, reqAcc: [ask]}
    - {endpoint: /mine@get, reqAcc: [open], resFil: [mine]}
    - {endpoint: /others@get, reqAcc: [open], resFil: [others]}
    - {endpoint: /listed@get, reqAcc: [open], resFil: [rows], permission: {row: {role: {"*": [{colName: owner, operator: in, colValue: "@/org/ids"}]}}}}
  cases:
    - {send: GET /rounded, as: &wide {uid: &id 123456789012345678901}, status: 403}
    - {send: GET /digits, as: *wide, saw_json: {x-auth-claims: *wide}}
    - {send: GET /opa, as: *wide, side: {body: {result: true}}, side_saw: {input: {claims: *wide}}}
    - {send: GET /mine, as: *wide, reply: &rows {body: [{owner: *id}, {owner: &near 123456789012345678902}]}, gets: [{owner: *id}]}
    - {send: GET /others, as: *wide, reply: *rows, gets: [{owner: *near}]}
    - {send: POST /reviews, as: *wide, body: {author: *id}, status: 403}
    - {send: POST /reviews, as: *wide, body: {author: *near}}
    - {send: GET /listed, as: {org: {ids: [1, *id]}}, reply: *rows, gets: [{owner: *id}]}

- suite: an integer beyond 64 bits from a trusted proxy
  policy: {defaultDeny: false, trustedProxies: [127.0.0.1/32], authentication: {trustedHeaders: true}}
  cases:
    - {send: GET /a, headers: {x-auth-claims: '{"uid": -123456789012345678901}'}, saw_json: {x-auth-claims: {uid: -123456789012345678901}}}

- suite: a nested audience
  policy: {defaultDeny: false, authentication: {jwt: [{audienceClaim: /ext/aud}]}}
  cases:
    - {send: GET /a, as: {aud: other, ext: {aud: offers}}}
    - {send: GET /a, as: {ext: {aud: other}}, status: 401}

- suite: a service with a tenant
  policy:
    authentication:
      basic: {credentials: [{username: bob, secretRef: {name: keys, key: bob}, claims: {tenant: globex}}]}
      apiKeys: {credentials: [{consumer: batch, secretRef: {name: keys, key: batch}, roles: [reader], claims: {tenant: acme, groups: [night]}}]}
  files: {keys/bob: hunter2, keys/batch: k-123}
  rules:
    open: {expression: "true"}
    rows: {ruleType: res-fil, expression: "true", actions: [{actionClassName: ResponseRowFilterAction}]}
  endpoints:
    - {endpoint: /staff@get, reqAcc: [open], resFil: [rows], permission: {row: {role: {"*": [{colName: tenant, operator: "=", colValue: "@tenant"}]}}}}
  cases:
    - send: GET /staff
      headers: {x-api-key: k-123}
      reply: &staff {body: [{tenant: acme}, {tenant: globex}]}
      gets: [{tenant: acme}]
      saw_headers: {x-auth-consumer-groups: "reader,night"}
      saw_json: {x-auth-claims: {sub: batch, roles: [reader], tenant: acme}}
    - {send: GET /staff, headers: {Authorization: Basic Ym9iOmh1bnRlcjI=}, reply: *staff, gets: [{tenant: globex}]}
