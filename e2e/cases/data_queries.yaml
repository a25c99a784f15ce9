- suite: the query is closed
  data:
    item: {grants: [{roles: [m], actions: [read]}]}
  endpoints:
    - collection: /items/{id}
      data:
        policy: item
        query: {allow: [page, "page[size]", view=short, view=long, flag=, é], pin: {tenant: org}, filter: {name: name}, sort: order, sortBy: [name, n=size]}
    - {collection: "/plain/{id}", data: {policy: item}}
  cases:
    - {send: "GET /plain?page=1", as: &m {role: m}, <<: &denied {status: 403, code: query-denied}, names: page}
    - {send: "GET /plain?", as: *m, reply: &none {body: []}, saw: GET /plain}
    - {send: "GET /items?page=1&fields=id", as: *m, <<: *denied, names: fields}
    - {send: "GET /items?Page=1", as: *m, <<: *denied}
    - {send: "GET /items?page%20=1", as: *m, <<: *denied}
    - {send: "GET /items?page%00=1", as: *m, <<: *denied}
    - {send: "GET /items?page[]=1", as: *m, <<: *denied}
    - {send: "GET /items?%2570age=1", as: *m, <<: *denied}
    - {send: "GET /items?=1", as: *m, <<: *denied}
    - {send: "GET /items?fields", as: *m, <<: *denied}
    - {send: "GET /items?%22%0A%5C=1", as: *m, <<: *denied}
    # Names and values are compared after decoding, and encoded anew.
    - {send: "GET /items?%70age=%31&page[size]=5&page%5bsize%5D=6&%C3%A9=%c3%a9", as: *m, reply: *none, saw: "GET /items?page=1&page%5Bsize%5D=5&page%5Bsize%5D=6&%C3%A9=%C3%A9"}
    - {send: "GET /items?name=a+b%2B%20-._~*,/:@!$'()=?", as: *m, reply: *none, saw: "GET /items?name=a%20b%2B%20-._~%2A%2C%2F%3A%40%21%24%27%28%29%3D%3F"}
    - {send: "GET /items?page=1;fields=id", as: *m, reply: *none, saw: "GET /items?page=1%3Bfields%3Did"}
    - {send: "GET /items?page=1%26fields=id%23", as: *m, reply: *none, saw: "GET /items?page=1%26fields%3Did%23"}
    - {send: "GET /items?&page=1&&name=&", as: *m, reply: *none, saw: "GET /items?page=1&name="}
    - {send: "GET /items?name=100%", as: *m, reply: *none, saw: "GET /items?name=100%25"}
    - {send: "GET /items?name=%FF", as: *m, status: 400, code: bad-request}
    - {send: "GET /items?view=short&view=l%6Fng&flag=", as: *m, reply: *none, saw: "GET /items?view=short&view=long&flag="}
    - {send: "GET /items?view=short&view=all", as: *m, <<: *denied, names: view}
    - {send: "GET /items?view=short,all", as: *m, <<: *denied}
    - {send: "GET /items?view", as: *m, <<: *denied}
    - {send: "GET /items?flag=1", as: *m, <<: *denied}
    # Only `allow` reaches beyond lists.
    - {send: "GET /items/1?view=long", as: *m, reply: {body: {id: 1}}, saw: "GET /items/1?view=long"}
    - {send: "GET /items/1?name=a", as: *m, <<: *denied}
    - {send: "GET /items/1?org=a", as: *m, <<: *denied}
    - {send: "GET /items/1?order=name", as: *m, <<: *denied}
    - {send: "GET /items?order=-n,name", as: *m, reply: *none, saw: "GET /items?order=-n%2Cname"}
    - {send: "GET /items?order=size", as: *m, <<: *denied, names: order}
    - {send: "GET /items?order=--name", as: *m, <<: *denied}
    - {send: "GET /items?order=name,+n", as: *m, <<: *denied}
    - {send: "GET /items?order=name+desc", as: *m, <<: *denied}
    - {send: "GET /items?order=name,", as: *m, <<: *denied}
    - {send: "GET /items?order=name&order=salary", as: *m, <<: *denied}
    - {send: "GET /items?org=a&org=a", as: *m, <<: *denied, names: org}
    - {send: "GET /items?org=a&%6Frg=b", as: *m, <<: *denied}

- suite: pins and covering
  data:
    item:
      nested: {owner: item}
      grants:
        - {roles: [tenant], actions: [read], where: row.tenant == request.claims.tenant, hide: [cost, box.code], mask: {mail: email}}
        - {roles: [own], actions: [read], where: row.tenant == request.claims.tenant && (row.login == principal && request.claims.ok)}
        - {roles: [guest-of], actions: [read], where: request.claims.other == row.tenant}
        - {roles: [live], actions: [read], where: row.live == true && row.shop.id == 7}
        - {roles: [cheap], actions: [read], where: row.tenant == request.claims.tenant && row.cost < 5}
        - {roles: [unmapped], actions: [read], where: row.team == 'x'}
        - {roles: [all], actions: [read], hide: [cost]}
        - {roles: [blind], actions: [read], show: [id, box.size]}
        - {roles: [tenant], actions: [update], where: row.tenant == 'elsewhere', write: [name]}
  endpoints:
    - collection: /items/{id}
      data:
        policy: item
        rowsAt: /rows
        rowAt: ""
        keep: [next]
        totals: [meta.count, last]
        totalHeaders: [X-Total]
        query:
          pin: {tenant: org, login: user, live: live, shop.id: "shop[id]"}
          allow: [page]
          filter: {name: name, cost: cost, mail: mail, q: "name, cost", box: box, size: box.size, line_cost: lines.cost, price: cost.net, lines: lines, owner: owner, owner_name: owner.name}
          sort: order
          sortBy: [name, cost]
  cases:
    - send: "GET /items?page=2"
      as: &tenant {role: tenant, tenant: a}
      reply: &page {body: {rows: [], next: n, last: $API/9, meta: {count: 3, sum: SECRET}}, headers: {X-Total: 3}}
      saw: "GET /items?org=a&page=2"
      <<: &covered {gets: {rows: [], next: n, last: $GATEWAY/9, meta: {count: 3}}, gets_headers: {x-total: "3"}}
    - {send: GET /items, as: {role: all}, reply: *page, saw: GET /items, <<: *covered}
    - {send: GET /items, as: {role: live}, reply: *page, saw: "GET /items?live=true&shop%5Bid%5D=7", <<: *covered}
    - {send: GET /items, as: {role: tenant, tenant: 42}, reply: *page, saw: "GET /items?org=42", <<: *covered}
    - {send: GET /items, as: {role: tenant, tenant: "é +"}, reply: *page, saw: "GET /items?org=%C3%A9%20%2B"}
    - {send: GET /items/1, as: *tenant, reply: {body: {id: 1, tenant: a, last: 1}, headers: {X-Total: SECRET}}, saw: GET /items/1}
    # The gateway sends only a pin that every read grant that applies has, with one value.
    - {send: GET /items, as: &both {roles: [tenant, own], tenant: a, ok: true}, reply: *page, saw: "GET /items?org=a", <<: *covered}
    - {send: GET /items, as: {roles: [tenant, guest-of], tenant: a, other: a}, reply: *page, saw: "GET /items?org=a", <<: *covered}
    - {send: GET /items, as: {roles: [tenant, guest-of], tenant: a}, reply: *page, saw: "GET /items?org=a", <<: *covered}
    - {send: GET /items, as: {roles: [tenant, all], tenant: a}, reply: *page, saw: GET /items, <<: *covered}
    - send: GET /items
      as: &two {roles: [tenant, guest-of], tenant: a, other: b}
      reply: *page
      saw: GET /items
      <<: &uncovered {gets: {rows: [], next: n}, gets_headers: {x-total: null}}
    - {send: GET /items, as: &cheap {role: cheap, tenant: a}, reply: *page, saw: "GET /items?org=a", <<: *uncovered}
    - {send: GET /items, as: {role: unmapped}, reply: *page, saw: GET /items, <<: *uncovered}
    - {send: "GET /items?org=%61", as: *tenant, reply: *page, saw: "GET /items?org=a"}
    - {send: "GET /items?org=42", as: {role: tenant, tenant: 42}, reply: *page, saw: "GET /items?org=42"}
    - {send: "GET /items?org=A", as: *tenant, <<: *denied}
    - {send: "GET /items?org=", as: *tenant, <<: *denied}
    - {send: "GET /items?org=a&org=a", as: *tenant, <<: *denied}
    # Where the gateway does not send a pin, the caller may.
    - {send: "GET /items?page=1&org=b", as: *two, reply: *page, saw: "GET /items?page=1&org=b", <<: *covered}
    - {send: "GET /items?org=b&cost=1", as: *two, reply: *page}
    - {send: "GET /items?cost=1&org=b", as: *two, reply: *page}
    - {send: "GET /items?org=a&cost=1", as: *two, <<: *denied, names: cost}
    - {send: "GET /items?org=c", as: *two, <<: *denied, names: org}
    - {send: "GET /items?user=ada&order=cost", as: *both, reply: *page, saw: "GET /items?org=a&user=ada&order=cost"}
    - {send: "GET /items?user=bo&order=cost", as: *both, <<: *denied}
    - {send: "GET /items?user=bo&order=name", as: *both, reply: *page}
    - {send: "GET /items?org=b", as: {role: blind}, <<: *denied}
    # A filter or a sort needs a covering grant that shows all of the field clear.
    - {send: "GET /items?name=x&size=1&lines=1", as: *tenant, reply: *page}
    - {send: "GET /items?name=x", as: *cheap, <<: *denied}
    - {send: "GET /items?order=name", as: *two, <<: *denied}
    - {send: "GET /items?cost=1", as: *tenant, <<: *denied}
    - {send: "GET /items?mail=x", as: *tenant, <<: *denied}
    - {send: "GET /items?q=x", as: *tenant, <<: *denied}
    - {send: "GET /items?box=x", as: *tenant, <<: *denied}
    - {send: "GET /items?line_cost=1", as: *tenant, <<: *denied}
    - {send: "GET /items?price=1", as: *tenant, <<: *denied}
    - {send: "GET /items?size=1", as: {role: blind}, reply: *page}
    - {send: "GET /items?box=1", as: {role: blind}, <<: *denied}
    - {send: "GET /items?cost=1", as: {roles: [all, cheap], tenant: a}, <<: *denied}
    - {send: "GET /items?owner=1", as: {role: all}, <<: *denied}
    - {send: "GET /items?owner_name=x", as: {role: all}, <<: *denied}
    # A row on which a covering grant does not hold shows that the API ignored a pin.
    - {send: GET /items, as: *tenant, reply: {body: {rows: [{tenant: a}, {tenant: A, x: SECRET}]}}, <<: &ignored {status: 502, code: response-unfilterable}}
    - {send: GET /items, as: *tenant, reply: {body: {rows: [{id: SECRET}]}}, <<: *ignored}
    - {send: GET /items, as: {role: tenant, tenant: "42"}, reply: {body: {rows: [{tenant: 42}]}}, <<: *ignored}
    - {send: "GET /items?org=b", as: *two, reply: {body: {rows: [{tenant: a}]}}, <<: *ignored}
    - {send: GET /items, as: *tenant, reply: {body: {rows: [SECRET, {tenant: a, owner: {tenant: SECRET}}]}}, gets: {rows: [{tenant: a, owner: null}]}}
    - {send: GET /items, as: *cheap, reply: {body: {rows: [{tenant: a, cost: 1}, {tenant: SECRET, cost: 1}]}}, gets: {rows: [{tenant: a, cost: 1}]}}

- suite: totals inside what is kept
  data:
    item:
      grants:
        - {roles: [some], actions: [read], where: row.cost < 5}
        - {roles: [all], actions: [read]}
  endpoints:
    - {endpoint: /items@get, data: {policy: item, rowsAt: /page/rows, keep: [meta, page], totals: [meta.count, page.count]}}
  cases:
    - send: GET /items
      as: {role: some}
      reply: {body: {meta: {next: n, count: SECRET}, page: {count: SECRET, size: 2, rows: [{cost: 1}, {cost: 9, id: SECRET}]}}}
      gets: {meta: {next: n}, page: {size: 2, rows: [{cost: 1}]}}
    - {send: GET /items, as: {role: all}, reply: {body: &whole {meta: {next: n, count: 1}, page: {count: 1, rows: [{cost: 9}]}}}, gets: *whole}
