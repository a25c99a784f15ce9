- suite: a collection closes its paths
  policy: {defaultDeny: false}
  data: &types
    item: {grants: [{roles: [m], actions: [read, create, update, delete], hide: [cost], write: [name]}]}
  endpoints:
    - {endpoint: /@*}
    - {endpoint: /shops@*}
    - {collection: "/items/{id}", data: {policy: item}}
    - {collection: "/shops/{shop}/slashed/{id}/", data: {policy: item}}
    - {endpoint: "/items/{id}/photo@get"}
    - {endpoint: "/items/{id}@options"}
    - {endpoint: /items/help@get, subpaths: false}
    - {endpoint: /report@get, data: {policy: item, rowsAt: ""}}
    - {endpoint: /report/about@get}
  cases:
    - {send: GET /elsewhere, as: &m {role: m}}
    - {send: PUT /items, as: *m, body: {}, <<: &closed {status: 403, code: access-denied}}
    - {send: PATCH /items, as: *m, body: {}, <<: *closed}
    - {send: OPTIONS /items, as: *m, <<: *closed}
    - {send: POST /items/1, as: *m, body: {}, <<: *closed}
    - {send: TRACE /items/1, as: *m, <<: *closed}
    - {send: PROPFIND /items/1, as: *m, <<: *closed}
    - {send: GET /items/1/history, as: *m, <<: *closed}
    - {send: POST /items/1/a/b/c, as: *m, <<: *closed}
    - {send: POST /items/1/photo, as: *m, <<: *closed}
    - {send: GET /shops/s/slashed/1/x, as: *m, <<: *closed}
    - {send: GET /items/1/photo, as: *m, saw: GET /items/1/photo}
    - {send: GET /items/1/photo/small, as: *m, saw: GET /items/1/photo/small}
    - {send: OPTIONS /items/1, as: *m}
    - {send: GET /items/help, as: *m, reply: {body: {cost: 1}}, gets: {cost: 1}}
    - {send: GET /items/help/more, as: *m, <<: *closed}
    - {send: GET /shops/s, as: *m}
    - {send: GET /report/1, as: *m, <<: *closed}
    - {send: POST /report/1, as: *m, <<: *closed}
    - {send: GET /report/about, as: *m}
    - {send: HEAD /report, as: *m, reply: {body: []}, saw: GET /report}
    # The API gets the path as the collection spells it.
    - {send: GET /items/, as: *m, reply: &list {body: [{cost: SECRET}]}, saw: GET /items}
    - {send: GET /items/1/, as: *m, reply: &row {body: {id: 1, cost: SECRET}}, saw: GET /items/1}
    - {send: GET /shops/s/slashed, as: *m, reply: *list, saw: GET /shops/s/slashed/}
    - {send: GET /shops/s%20t/slashed/1, as: *m, reply: *row, saw: GET /shops/s%20t/slashed/1/}
    - {send: GET /items;all=1, as: *m, reply: *list, saw: GET /items}
    - {send: GET /items;a=1/1;fields=cost, as: *m, reply: *row, saw: GET /items/1}
    - {send: GET /shops/s;x/slashed/1, as: *m, reply: *row, saw: GET /shops/s/slashed/1/}
    - {send: GET /report;all=1, as: *m, reply: *list, saw: GET /report}
    - {send: GET //x/../%69tems/./%31, as: *m, reply: *row, saw: GET /items/1}
    - {send: GET /items/1%3Bx, as: *m, reply: *row, status: 404, saw: GET /items/1%3Bx}
    - {send: GET /items/1%3Ffields=cost, as: *m, reply: *row, status: 404, code: not-found}
    - {send: GET /items/1.json, as: *m, reply: *row, status: 404, code: not-found}
    - {send: GET /items/%2531, as: *m, reply: *row, status: 404, saw: GET /items/%2531}
    - {send: GET /items/a%2Fb, as: *m, status: 400}

- suite: paths in any case, and with escaped slashes
  policy: {paths: {ignoreCase: true, allowEncodedSlash: true}, defaultDeny: false}
  data: *types
  endpoints:
    - {collection: "/Items/{id}", data: {policy: item}}
  cases:
    - {send: GET /ITEMS/Ab, as: *m, reply: {body: {id: Ab, cost: SECRET}}, saw: GET /Items/Ab, gets: {id: Ab}}
    - {send: GET /ITEMS/Ab, as: *m, reply: {body: {id: ab}}, status: 404, code: not-found}
    - {send: GET /items/1/X, as: *m, <<: *closed}
    - {send: GET /items/a%2Fb, as: *m, reply: {body: {id: a/b, cost: SECRET}}, saw: GET /Items/a%2Fb, gets: {id: a/b}}
    - {send: GET /items/1%2Fhistory, as: *m, reply: {body: {id: 1, old: SECRET}}, status: 404, code: not-found}
