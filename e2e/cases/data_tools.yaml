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
