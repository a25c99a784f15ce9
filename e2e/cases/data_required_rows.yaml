- suite: requiring a row
  data:
    order:
      grants:
        - {roles: [buyer], actions: [read], where: row.buyer == principal}
        - {roles: [buyer], actions: [cancel], where: row.state == 'open'}
        - {roles: [clerk], actions: [cancel]}
        - {roles: [auditor], actions: [read]}
    line: {grants: [{roles: [buyer], actions: [read, create, update], hide: [cost], write: [sku]}]}
  acls: {not-banned: {deny: [banned]}}
  rules:
    columns: {ruleType: res-fil, expression: "true", actions: [{actionClassName: ResponseColumnFilterAction}]}
    daytime: {expression: has(request.claims.day)}
    reads-only: {expression: "request.method == 'GET'"}
  endpoints:
    - {name: orders, collection: "/orders/{id}/", acls: [not-banned], reqAcc: [reads-only], data: {policy: order, passErrors: [400], query: {allow: [lang]}}}
    - {name: far, collection: "/shops/{shop}/orders/{id}", upstream: other, data: {policy: order}}
    - {endpoint: "/orders/{id}/pdf@get", requireRow: {collection: orders}}
    - {endpoint: "/orders/{id}/cancel@post", requireRow: {collection: orders, action: cancel}}
    - {endpoint: "/orders/{id}/ruled@get", reqAcc: [daytime], requireRow: {collection: orders}}
    - {endpoint: "/orders/{id}/filtered@get", resFil: [columns], permission: {col: {role: {"*": "!cost"}}}, requireRow: {collection: orders}}
    - {collection: "/orders/{order}/lines/{id}", data: {policy: line}, requireRow: {collection: orders, params: {id: order}}}
    - {endpoint: "/files/{number}/of/{shop}@*", requireRow: {collection: far, params: {id: number}}}
  rows:
    /orders/1/: {body: {id: 1, buyer: ada, state: open}}
    /orders/2/: {body: {id: 2, buyer: ada, state: sent}}
    /orders/3/: {body: {id: 3, buyer: SECRET, state: open}, headers: {Set-Cookie: SECRET}}
    /orders/4/: {status: 404}
    /orders/5/: {status: 503, body: {why: SECRET}, headers: {Retry-After: 5}}
    /orders/6/: {status: 400, body: {why: bad key}}
    /orders/7/: {text: SECRET}
    /orders/latest/: {body: {id: 1, buyer: ada, state: open}}
    /orders/1/lines/5: {body: {id: 5, sku: s}}
    /shops/a%20b/orders/x%3Fy: {body: {id: "x?y", buyer: ada}}
  cases:
    # The lookup has no query, and the request goes on as it came.
    - send: "GET /orders/1/pdf?lang=de&any=a+b"
      as: &buyer {role: buyer}
      headers: {Accept: application/pdf, Range: bytes=0-3, X-Fields: id}
      reply: {status: 206, text: "%PDF", headers: {Content-Type: application/pdf, X-Pages: 2}}
      looked_up: [GET /orders/1/]
      lookup_headers: {accept: application/json, range: null, x-fields: null, x-auth-consumer: ada}
      saw: "GET /orders/1/pdf?lang=de&any=a+b"
      saw_headers: {accept: application/pdf, range: bytes=0-3}
      status: 206
      gets_headers: {x-pages: "2"}
    - {send: POST /orders/1/cancel, as: *buyer, text: why=late, headers: {Content-Type: text/plain}, saw_text: why=late, lookup_headers: {content-type: null}}
    - {send: GET /orders/1;v=3/pdf, as: *buyer, looked_up: [GET /orders/1/], saw: GET /orders/1/pdf}
    - {send: GET /orders/3/pdf, as: *buyer, <<: &absent {status: 404, code: not-found}}
    - {send: HEAD /orders/3/pdf, as: *buyer, status: 404}
    - {send: GET /orders/3/pdf/page/1, as: *buyer, <<: *absent}
    - {send: GET /orders/4/pdf, as: *buyer, <<: *absent}
    - {send: GET /orders/latest/pdf, as: *buyer, <<: *absent}
    - {send: GET /orders/5/pdf, as: *buyer, status: 503, code: response-withheld, gets_headers: {retry-after: "5"}}
    - {send: GET /orders/6/pdf, as: *buyer, status: 400, gets: {why: bad key}}
    - {send: GET /orders/7/pdf, as: *buyer, status: 502, code: response-unfilterable}
    - {send: GET /orders/1/pdf, as: {role: guest}, <<: &denied {status: 403, code: data-denied}, looked_up: []}
    - {send: GET /orders/1/pdf, as: {roles: [buyer, banned]}, status: 403, code: acl-denied, looked_up: []}
    # The row must be delivered, and a grant with the action must hold on it.
    - {send: POST /orders/2/cancel, as: *buyer, <<: *denied}
    - {send: POST /orders/3/cancel, as: *buyer, <<: *absent}
    - {send: POST /orders/1/cancel, as: {role: clerk}, <<: *denied}
    - {send: POST /orders/1/cancel, as: {role: auditor}, <<: *denied}
    - {send: POST /orders/2/cancel, as: {roles: [auditor, clerk]}}
    # It stands beside rules, filters and data.
    - {send: GET /orders/1/ruled, as: *buyer, status: 403, code: cel-denied, looked_up: []}
    - {send: GET /orders/3/ruled, as: {role: buyer, day: 1}, <<: *absent}
    - {send: GET /orders/1/filtered, as: *buyer, reply: {body: {sku: s, cost: SECRET}}, gets: {sku: s}}
    - {send: GET /orders/3/filtered, as: *buyer, <<: *absent}
    - {send: GET /orders/1/lines, as: *buyer, reply: {body: [{sku: s, cost: SECRET}]}, gets: [{sku: s}], looked_up: [GET /orders/1/]}
    - {send: GET /orders/3/lines, as: *buyer, <<: *absent}
    - {send: POST /orders/3/lines, as: *buyer, body: {sku: s}, <<: *absent}
    - {send: PATCH /orders/3/lines/5, as: *buyer, body: {sku: t}, <<: *absent, looked_up: [GET /orders/3/]}
    - {send: PATCH /orders/1/lines/5, as: *buyer, body: {sku: t}, sent: {sku: t}}
    - {send: PUT /files/x%3Fy/of/a%20b, as: *buyer, looked_up: [GET /shops/a%20b/orders/x%3Fy], saw: PUT /files/x%3Fy/of/a%20b}

- suite: a lookup needs the rows that its collection requires
  data:
    project: {grants: [{roles: [m], actions: [read], where: row.owner == principal}]}
    open: {grants: [{roles: [m], actions: [read, create, update], write: [task]}]}
  endpoints:
    - {name: projects, collection: "/projects/{id}", data: {policy: project}}
    - {name: tasks, collection: "/projects/{project}/tasks/{id}", data: {policy: open}, requireRow: {collection: projects, params: {id: project}}}
    - {endpoint: "/projects/{project}/tasks/{id}/file@get", requireRow: {collection: tasks}}
    - {collection: "/logs/{project}/{id}", data: {policy: open, references: {task: tasks}}}
    - {name: plans, collection: "/plans/{id}", data: {policy: open, references: {task: plans}}, requireRow: {collection: projects}}
  rows:
    /projects/1: {body: {id: 1, owner: ada}}
    /projects/2: {body: {id: 2, owner: SECRET}}
    /projects/1/tasks/5: {body: {id: 5}}
    /projects/2/tasks/6: {body: {id: 6}}
    /plans/1: {body: {id: 1}}
    /plans/2: {body: {id: 2}}
  cases:
    - {send: GET /projects/1/tasks/5/file, as: &m {role: m}}
    - {send: GET /projects/2/tasks/6/file, as: *m, <<: *absent, looked_up: [GET /projects/2]}
    - {send: POST /logs/1, as: *m, body: {task: 5}}
    - {send: POST /logs/2, as: *m, body: {task: 6}, <<: *denied}
    - {send: PATCH /plans/1, as: *m, body: {}, looked_up: [GET /projects/1, GET /plans/1]}
    - {send: PATCH /plans/1, as: *m, body: {task: 2}, <<: *denied}

- suite: a lookup is enforced as far as the request is
  policy: {mode: Audit, acls: [staff]}
  acls: {staff: {allow: [staff]}, not-banned: {deny: [banned]}}
  data:
    order: {grants: [{roles: [m], actions: [read], where: row.buyer == principal}]}
  endpoints:
    - {name: enforced, collection: "/orders/{id}", mode: Enforce, data: {policy: order}}
    - {name: audited, collection: "/drafts/{id}", acls: [not-banned], data: {policy: order}}
    - {endpoint: "/orders/{id}/pdf@get", mode: Enforce, requireRow: {collection: enforced}}
    - {endpoint: "/drafts/{id}/pdf@get", mode: Enforce, requireRow: {collection: audited}}
  rows:
    /orders/1: &own {body: {id: 1, buyer: ada}}
    /drafts/1: *own
    /drafts/2: {body: {id: 2, buyer: SECRET}}
  cases:
    # The policy's own ACLs only log, for the lookup as for the caller's own GET.
    - {send: GET /orders/1/pdf, as: *m}
    - {send: GET /drafts/1/pdf, as: &staff {roles: [m, staff]}}
    - {send: GET /drafts/2/pdf, as: *staff, <<: *absent}
    - {send: GET /drafts/1/pdf, as: {roles: [m, staff, banned]}, status: 403, code: acl-denied}

- suite: an escaped slash is no part of a key
  policy: {paths: {allowEncodedSlash: true}}
  data:
    order: {grants: [{roles: [m], actions: [read]}]}
  endpoints:
    - {name: orders, collection: "/orders/{id}", data: {policy: order}}
    - {endpoint: "/orders/{id}/pdf@get", requireRow: {collection: orders}}
  cases:
    - {send: GET /orders/1%2F2/pdf, as: *m, <<: *denied}
    - {send: GET /orders/1%2f2/pdf, as: *m, <<: *denied}
    - {send: GET /orders/1%5C2/pdf, as: *m, <<: *denied}

- suite: a requireRow action is judged on the request, not on its lookup
  policy: {mcp: {path: /mcp}}
  rules: {mark: {expression: "true", onMatch: {setContext: {desk: north}}}}
  data:
    order:
      grants:
        - {roles: [m], actions: [read]}
        - {roles: [m], actions: [cancel, delete], where: "!has(queryParameters.force)"}
        - {roles: [m], actions: [files], where: "request.method == 'GET' || row.owner == principal"}
        - {roles: [m], actions: [void], where: "!has(toolArguments.force)"}
        - {roles: [m], actions: [refund], where: "toolArguments.amount <= row.total"}
        - {roles: [m], actions: [ship], where: "row.total < permission.most && row.total < most && pathParameters.id == '1' && pathParameters.by == 'air' && context.desk == 'north'"}
  endpoints:
    - {name: orders, collection: "/orders/{id}", reqAcc: [mark], permission: {most: 20}, data: {policy: order, query: {allow: [force]}}}
    - {endpoint: "/orders/{id}/cancel@post", requireRow: {collection: orders, action: cancel}}
    - {endpoint: "/orders/{id}/files@*", requireRow: {collection: orders, action: files}}
    - {endpoint: "/ship/{order}/{by}/{id}@post", permission: {most: 0}, requireRow: {collection: orders, action: ship, params: {id: order}}}
    - {tool: void, requireRow: {collection: orders, action: void}}
    - {tool: refund, requireRow: {collection: orders, action: refund}}
  rows: {/orders/1: {body: {id: 1, owner: bo, total: 10}}}
  cases:
    - {send: "DELETE /orders/1?force=1", as: &m1 {role: m}, status: 403, code: data-denied}
    - {send: "POST /orders/1/cancel?force=1", as: *m1, status: 403, code: data-denied}
    - {send: POST /orders/1/cancel, as: *m1}
    # The collection's permission, variables and context are there beside the request's own.
    - {send: POST /ship/1/air/7, as: *m1}
    - {send: POST /ship/1/sea/7, as: *m1, status: 403, code: data-denied}
    - {send: DELETE /orders/1/files, as: *m1, status: 403, code: data-denied}
    - {send: POST /mcp, as: *m1, body: {jsonrpc: "2.0", id: 1, method: tools/call, params: {name: void, arguments: {id: 1, force: true}}}, reached: false}
    - {send: POST /mcp, as: *m1, body: {jsonrpc: "2.0", id: 1, method: tools/call, params: {name: refund, arguments: {id: 1, amount: 5}}}, reached: true}
