# A caller's own pin selects rows that other grants deliver too, so it must not test a field that those keep back.
- suite: a pin on a field that another grant hides
  data:
    review:
      grants:
        - {roles: [reader], actions: [read], hide: [author]}
        - {roles: [own], actions: [read], where: row.author == principal}
        - {roles: [own-unsigned], actions: [read], where: row.author == principal, hide: [author]}
        - {roles: [own-open], actions: [read], where: "row.author == principal && row.state != 'closed'"}
  endpoints:
    - {collection: "/reviews/{id}", data: {policy: review, query: {pin: {author: author}}}}
  cases:
    - {send: "GET /reviews?author=ada", as: {roles: [reader, own]}, reply: &none {body: []}, saw: "GET /reviews?author=ada"}
    - {send: "GET /reviews?author=ada", as: {roles: [own-unsigned, own-open]}, reply: *none, saw: "GET /reviews?author=ada"}
    - {send: "GET /reviews?author=bo", as: {roles: [reader, own]}, status: 403, code: query-denied}
    - {send: "GET /reviews?author=ada", as: {roles: [reader, own-unsigned]}, status: 403, code: query-denied}
    - {send: "GET /reviews?author=ada", as: {roles: [reader, own-open]}, status: 403, code: query-denied}
