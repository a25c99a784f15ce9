- suite: tools
  policy: {mcp: {path: /mcp}, responseFilter: {failOpen: true}}
  data:
    order:
      grants:
        - {roles: [buyer], actions: [read], where: row.shop == request.claims.shop && row.live == true, hide: [margin], mask: {card: last4}}
        - {roles: [cheap], actions: [read], where: row.price < 5}
        - {roles: [buyer, clerk], actions: [cancel], where: row.state == 'open'}
  endpoints:
    - {name: orders, collection: "/orders/{id}", upstream: other, data: {policy: order}}
    - tool: search
      data:
        policy: order
        rowsAt: /rows
        keep: [next]
        totals: [count]
        query: {pin: {shop: shop, live: live}, allow: [limit, view=short, deep=true], filter: {skus: sku, margin: margin}, sort: order, sortBy: [sku, margin]}
    - {tool: show, data: {policy: order, rowAt: "", query: {allow: [id]}}}
    - {tool: cancel, requireRow: {collection: orders, action: cancel, params: {id: order_id}}}
  rows:
    /orders/1: {body: {id: 1, shop: 7, live: true, state: open}}
    /orders/2: {body: {id: 2, shop: 7, live: true, state: sent}}
    /orders/3: {status: 500, body: {why: SECRET}}
    /orders/a%20b: {body: {id: a b, shop: 7, live: true, state: open}}
  cases:
    # Pins are added with their JSON types.
    - send: POST /mcp
      as: &buyer {role: buyer, shop: 7}
      body: &search {<<: &call {jsonrpc: "2.0", id: 1, method: tools/call}, params: {name: search}}
      reply:
        body:
          <<: &result {jsonrpc: "2.0", id: 1}
          result:
            content: [{type: text, text: '{"rows": [{"shop": 7, "live": true, "margin": "SECRET"}], "sum": "SECRET"}'}]
            structuredContent: {rows: [{shop: 7, live: true, margin: SECRET, card: SECRET1234}], next: n, count: 1, sum: SECRET}
      sent: {<<: *call, params: {name: search, arguments: {shop: 7, live: true}}}
      has: {result: {content: [{type: text, text: '{"rows":[{"shop":7,"live":true}]}'}], structuredContent: {rows: [{shop: 7, live: true, card: "****1234"}], next: n, count: 1}}}
    - send: POST /mcp
      as: *buyer
      body: {<<: *call, params: {name: search, arguments: {shop: "7", limit: 5, view: short, deep: true, skus: [a, b], order: -sku}}}
      reply: &none {body: {<<: *result, result: {content: [], structuredContent: {rows: []}}}}
      sent: {<<: *call, params: {name: search, arguments: {shop: 7, live: true, limit: 5, view: short, deep: true, skus: [a, b], order: -sku}}}
    - {send: POST /mcp, as: *buyer, body: {<<: *call, params: {name: search, arguments: null}}, reply: *none, sent: {<<: *call, params: {name: search, arguments: {shop: 7, live: true}}}}
    - send: POST /mcp
      as: {role: cheap}
      body: *search
      reply: {body: {<<: *result, result: {content: [], structuredContent: {rows: [{price: 1}, {price: 9, id: SECRET}], count: SECRET}}}}
      headers: {X-Fields: id, If-Match: '"guess"', Mcp-Protocol-Version: "2025-11-25"}
      saw_headers: {x-fields: null, if-match: null, mcp-protocol-version: "2025-11-25"}
      sent: *search
      has: {result: {structuredContent: {rows: [{price: 1}]}}}
    # Arguments are judged as parameters.
    - {send: POST /mcp, as: *buyer, body: {<<: *call, params: {name: search, arguments: {fields: id}}}, <<: &refused {reached: false, has: {error: {data: {code: query-denied}}}}}
    - {send: POST /mcp, as: *buyer, body: {<<: *call, params: {name: search, arguments: {fields: []}}}, <<: *refused}
    - {send: POST /mcp, as: *buyer, body: {<<: *call, params: {name: search, arguments: {Shop: 8}}}, <<: *refused}
    - {send: POST /mcp, as: *buyer, body: {<<: *call, params: {name: search, arguments: {shop: 8}}}, <<: *refused}
    - {send: POST /mcp, as: *buyer, body: {<<: *call, params: {name: search, arguments: {shop: [7, 8]}}}, <<: *refused}
    - {send: POST /mcp, as: *buyer, body: {<<: *call, params: {name: search, arguments: {margin: 1}}}, <<: *refused}
    - {send: POST /mcp, as: *buyer, body: {<<: *call, params: {name: search, arguments: {order: [sku, margin]}}}, <<: *refused}
    - {send: POST /mcp, as: *buyer, body: {<<: *call, params: {name: search, arguments: {view: [short, long]}}}, <<: *refused}
    - {send: POST /mcp, as: *buyer, body: {<<: *call, params: {name: search, arguments: {view: []}}}, <<: *refused}
    - {send: POST /mcp, as: *buyer, body: {<<: *call, params: {name: search, arguments: {limit: {}}}}, <<: *refused}
    - {send: POST /mcp, as: *buyer, body: {<<: *call, params: {name: search, arguments: {skus: [[{$gt: a}]]}}}, <<: *refused}
    - {send: POST /mcp, as: {role: buyer}, body: *search, <<: &denied {reached: false, has: {error: {data: {code: data-denied}}}}}
    # A result that cannot be delivered is an error, whatever failOpen says.
    - {send: POST /mcp, as: *buyer, body: *search, reply: {body: {<<: *result, result: {content: [], structuredContent: {rows: [{shop: SECRET}]}}}}, has: &failed {result: {isError: true}}}
    - {send: POST /mcp, as: *buyer, body: *search, reply: {body: {<<: *result, result: {content: [], structuredContent: {other: [SECRET]}}}}, has: *failed}
    - {send: POST /mcp, as: *buyer, body: *search, reply: {body: {<<: *result, result: {content: [{type: text, text: SECRET}]}}}, has: *failed}
    - {send: POST /mcp, as: *buyer, body: *search, reply: {body: {<<: *result, result: {isError: true, content: [{type: text, text: SECRET}]}}}, has: *failed}
    - {send: POST /mcp, as: *buyer, body: *search, reply: {status: 500, body: {why: SECRET}}, status: 500}
    - {send: POST /mcp, as: *buyer, body: &show {<<: *call, params: {name: show, arguments: {id: 1}}}, reply: {body: {<<: *result, result: {content: [], structuredContent: {shop: SECRET}}}}, sent: *show, has: *failed}
    - send: POST /mcp
      as: *buyer
      body: *show
      reply:
        headers: {Content-Type: text/event-stream}
        text: "data: {\"jsonrpc\":\"2.0\",\"id\":1,\"result\":{\"content\":[],\"structuredContent\":{\"shop\":7,\"live\":true,\"margin\":\"SECRET\"}}}\n\n"
      has: {result: {structuredContent: {shop: 7, live: true}}}
    # A tool is listed for a caller to whom a grant applies.
    - send: POST /mcp
      as: *buyer
      body: &list {jsonrpc: "2.0", id: 1, method: tools/list}
      reply: &tools {body: {<<: *result, result: {tools: [{name: search}, {name: cancel}]}}}
      has: {result: {tools: [{name: search}, {name: cancel}]}}
      looked_up: []
    - {send: POST /mcp, as: {role: cheap}, body: *list, reply: *tools, has: {result: {tools: [{name: search}]}}}
    - {send: POST /mcp, as: {role: clerk}, body: *list, reply: *tools, has: {result: {tools: []}}}
    - {send: POST /mcp, as: {role: buyer}, body: *list, reply: {body: {<<: *result, result: {tools: [{name: search}]}}}, has: {result: {tools: []}}}
    # requireRow
    - {send: POST /mcp, as: *buyer, body: &cancel {<<: *call, params: {name: cancel, arguments: {order_id: 1, why: {any: thing}}}}, sent: *cancel, looked_up: [GET /orders/1], lookup_headers: {accept: application/json, content-type: null}}
    - {send: POST /mcp, as: *buyer, body: {<<: *call, params: {name: cancel, arguments: {order_id: a b}}}, looked_up: [GET /orders/a%20b]}
    - {send: POST /mcp, as: *buyer, body: {<<: *call, params: {name: cancel, arguments: {order_id: 2}}}, <<: *denied}
    - {send: POST /mcp, as: *buyer, body: {<<: *call, params: {name: cancel, arguments: {order_id: 3}}}, reached: false, has: {error: {data: {code: response-withheld}}}}
    - {send: POST /mcp, as: *buyer, body: {<<: *call, params: {name: cancel, arguments: {id: 1}}}, <<: *denied, looked_up: []}
    - {send: POST /mcp, as: *buyer, body: {<<: *call, params: {name: cancel, arguments: {order_id: [1]}}}, <<: *denied}
    - {send: POST /mcp, as: *buyer, body: {<<: *call, params: {name: cancel, arguments: {order_id: 1.5}}}, <<: *denied}
    - {send: POST /mcp, as: *buyer, body: {<<: *call, params: {name: cancel, arguments: {order_id: true}}}, <<: *denied}
    - {send: POST /mcp, as: *buyer, body: {<<: *call, params: {name: cancel, arguments: {order_id: 2/../1}}}, <<: *denied}
    - {send: POST /mcp, as: *buyer, body: {<<: *call, params: {name: cancel, arguments: {order_id: ..}}}, <<: *denied}
    # A server that matches names in any case would act on the second.
    - {send: POST /mcp, as: *buyer, body: {<<: *call, params: {name: cancel, arguments: {order_id: 1, ORDER_ID: 2}}}, <<: *denied}

- suite: a tool's response headers are closed
  policy: {mcp: {path: /mcp}}
  data: {n: {grants: [{roles: [m], actions: [read], where: row.price < 5}, {roles: [all], actions: [read]}]}}
  endpoints:
    - {tool: list, data: {policy: n, rowsAt: /rows, totalHeaders: [X-Total-Count], keepHeaders: [X-Page]}}
  cases:
    - {send: POST /mcp, as: &m3 {role: m}, body: &list3 {jsonrpc: "2.0", id: 1, method: tools/call, params: {name: list}}, reply: {headers: {X-Total-Count: SECRET}, body: &rows3 {jsonrpc: "2.0", id: 1, result: {content: [], structuredContent: {rows: []}}}}}
    - {send: POST /mcp, as: *m3, body: *list3, reply: {headers: {X-Debug: SECRET}, body: *rows3}}
    - send: POST /mcp
      as: {role: all}
      body: *list3
      reply: {headers: &passed {X-Total-Count: "0", X-Page: "1", Mcp-Session-Id: s, Mcp-Protocol-Version: "2025-11-25"}, body: *rows3}
      gets_headers: *passed
    - send: POST /mcp
      as: *m3
      body: *list3
      reply:
        headers: {Content-Type: text/event-stream, X-Total-Count: SECRET, X-Debug: SECRET, X-Accel-Buffering: "no"}
        text: "data: {\"jsonrpc\":\"2.0\",\"id\":1,\"result\":{\"content\":[]}}\n\n"
      gets_headers: {content-type: text/event-stream, x-accel-buffering: "no"}

- suite: a missing row looks like a hidden one
  policy: {mcp: {path: /mcp}}
  data: {n: {grants: [{roles: [m], actions: [read], where: row.t == 'a'}]}}
  endpoints:
    - {tool: show, data: {policy: n, rowAt: "", keepHeaders: [X-Owner], query: {allow: [id]}}}
  cases:
    - {send: POST /mcp, as: &m4 {role: m}, body: &show4 {jsonrpc: "2.0", id: 1, method: tools/call, params: {name: show, arguments: {id: 1}}}, reply: {body: {jsonrpc: "2.0", id: 1, result: {content: [{type: text, text: '{"id":1,"t":"b"}'}]}}}, has: &nf4 {result: {isError: true, content: [{type: text, text: Not found}]}}}
    - {send: POST /mcp, as: *m4, body: *show4, reply: {body: {jsonrpc: "2.0", id: 1, result: {content: [{type: text, text: "null"}]}}}, has: *nf4}
    - {send: POST /mcp, as: *m4, body: *show4, reply: {body: {jsonrpc: "2.0", id: 1, result: {content: [{type: text, text: No such order}]}}}, has: *nf4}
    - {send: POST /mcp, as: *m4, body: *show4, reply: {body: {jsonrpc: "2.0", id: 1, error: {code: -32602, message: no such order}}}, has: *nf4}
    - {send: POST /mcp, as: *m4, body: *show4, reply: {status: 400, body: {jsonrpc: "2.0", id: 1, error: {code: -32602, message: no such order}}}, has: *nf4}
    - {send: POST /mcp, as: *m4, body: *show4, reply: {headers: {X-Owner: SECRET, Cache-Control: SECRET}, body: {jsonrpc: "2.0", id: 1, result: {content: [], structuredContent: {t: b}}}}, has: *nf4}
    # A client needs the errors of the protocol.
    - {send: POST /mcp, as: *m4, body: *show4, reply: {status: 404, body: {jsonrpc: "2.0", id: 1, error: {code: -32600, message: Session not found}}}, status: 404, has: {error: {code: -32600}}}
    - {send: POST /mcp, as: *m4, body: *show4, reply: {status: 400, body: {jsonrpc: "2.0", id: 1, error: {code: -32602, data: {supported: ["2025-11-25"]}}}}, status: 400, has: {error: {data: {supported: ["2025-11-25"]}}}}

- suite: a list as one text block for each row
  policy: {mcp: {path: /mcp}}
  rules: {columns: {ruleType: res-fil, expression: "true", actions: [{actionClassName: ResponseColumnFilterAction}]}, any: {expression: "true"}}
  data: {n: {grants: [{roles: [m], actions: [read], where: row.t == 'a', hide: [cost]}]}}
  endpoints:
    - {tool: old, reqAcc: [any], resFil: [columns], permission: {col: {role: {"*": "!cost"}}}}
    - {tool: list, data: {policy: n, rowsAt: "", query: {pin: {t: t}}}}
    - {tool: unpinned, data: {policy: n, rowsAt: ""}}
  cases:
    - send: POST /mcp
      as: &m6 {role: m}
      body: {jsonrpc: "2.0", id: 1, method: tools/call, params: {name: old}}
      reply: &r6 {body: {jsonrpc: "2.0", id: 1, result: {content: [{type: text, text: '{"t":"a","cost":"SECRET"}'}, {type: text, text: '{"t":"a"}'}]}}}
      has: &h6 {result: {content: [{type: text, text: '{"t":"a"}'}, {type: text, text: '{"t":"a"}'}]}}
    - {send: POST /mcp, as: *m6, body: {jsonrpc: "2.0", id: 1, method: tools/call, params: {name: list}}, reply: *r6, has: *h6}
    - {send: POST /mcp, as: *m6, body: {jsonrpc: "2.0", id: 1, method: tools/call, params: {name: unpinned}}, reply: {body: {jsonrpc: "2.0", id: 1, result: {content: [{type: text, text: '{"t":"SECRET"}'}, {type: text, text: '{"t":"a"}'}]}}}, has: {result: {content: [{type: text, text: '{"t":"a"}'}]}}}
    - {send: POST /mcp, as: *m6, body: {jsonrpc: "2.0", id: 1, method: tools/call, params: {name: unpinned}}, reply: {body: {jsonrpc: "2.0", id: 1, result: {content: [{type: text, text: '{"t":"SECRET"}'}]}}}, gets: {jsonrpc: "2.0", id: 1, result: {content: []}}}
    - {send: POST /mcp, as: *m6, body: {jsonrpc: "2.0", id: 1, method: tools/call, params: {name: list}}, reply: {body: {jsonrpc: "2.0", id: 1, result: {content: [{type: text, text: '{"t":"SECRET"}'}]}}}, has: *failed}
    - {send: POST /mcp, as: *m6, body: {jsonrpc: "2.0", id: 1, method: tools/call, params: {name: unpinned}}, reply: {body: {jsonrpc: "2.0", id: 1, result: {content: [{type: text, text: '{"t":"a"'}, {type: text, text: '"x":"SECRET"}'}]}}}, has: *failed}
