- suite: the body of a write
  policy: {limits: {requestBodyBytes: 400}}
  data:
    note:
      grants:
        - {roles: [m], actions: [read, create, update, delete], where: "!has(row.locked)", hide: [cost], write: [title, meta]}
  endpoints:
    - {name: notes, collection: "/notes/{id}", data: {policy: note, omitOnWrite: [stamp, meta.seen], query: {allow: [dry], filter: {by: author}}, sendHeaders: [X-Version]}}
    - {collection: "/wrapped/{id}", data: {policy: note, rowAt: /data, bodyAt: /in/note, mediaType: application/x-note+json, patchType: application/x-patch+json}}
  rows:
    /notes/1: {body: {id: 1, title: old, meta: {a: 1, seen: 2}, stamp: 3}}
    /wrapped/1: {body: {data: {id: 1, title: old}}}
  cases:
    - {send: POST /notes, as: &m {role: m}, body: &titled {title: t}, headers: {Content-Type: "Application/JSON; charset=UTF-8"}, saw_headers: {content-type: application/json, accept: application/json}, sent: *titled}
    - {send: PATCH /notes/1, as: *m, body: *titled, headers: {Content-Type: application/merge-patch+json}, saw_headers: {content-type: application/json}}
    - {send: POST /notes, as: *m, body: *titled, headers: {Content-Type: text/plain}, <<: &encoded {status: 415, code: body-encoded}}
    - {send: POST /notes, as: *m, text: title=t, headers: {Content-Type: application/x-www-form-urlencoded}, <<: *encoded}
    - {send: POST /notes, as: *m, body: *titled, headers: {Content-Type: application/x-note+json}, <<: *encoded}
    - {send: POST /notes, as: *m, body: *titled, headers: {Content-Type: "application/json; charset=utf-16"}, <<: *encoded}
    - {send: POST /notes, as: *m, body: *titled, gzip: true, <<: *encoded}
    - {send: POST /notes, as: *m, <<: *encoded}
    - {send: POST /notes, as: *m, headers: {Content-Type: application/json}, <<: &bad {status: 400, code: bad-request}}
    - {send: POST /notes, as: *m, body: [*titled], <<: *bad}
    - {send: POST /notes, as: *m, text: "null", <<: *bad}
    - {send: POST /notes, as: *m, text: '{"title": "t"', <<: *bad}
    - {send: POST /notes, as: *m, text: '{"title": "t"} {"cost": 1}', <<: *bad}
    - {send: POST /notes, as: *m, text: '{"title": "\ud800"}', <<: *bad}
    - {send: POST /notes, as: *m, text: '{"title": NaN}', <<: *bad}
    - {send: POST /notes, as: *m, text: '{"title": "a", "t\u0069tle": "b"}', <<: *bad}
    - {send: POST /notes, as: *m, text: '{"meta": [{"a": 1, "a": 2}]}', <<: *bad}
    - {send: POST /notes, as: *m, body: {meta: {x: 1, X: 2}}, <<: *bad}
    - {send: POST /notes, as: *m, body: {meta: {k: 1, "\u212A": 2}}, <<: *bad}
    - {send: POST /notes, as: *m, body: {Title: t}, <<: *bad, names: Title}
    - {send: POST /notes, as: *m, body: {LOCKED: true}, <<: *bad}
    - {send: POST /notes, as: *m, body: {ID: 5}, <<: *bad}
    - {send: POST /notes, as: *m, body: {Author: bo}, <<: *bad}
    - {send: POST /notes, as: *m, body: {meta: {Seen: 1}}, <<: *bad}
    - {send: POST /notes, as: *m, body: {meta: {deep: [{Cost: 1}]}}, <<: *bad}
    - {send: POST /notes, as: *m, body: {meta: {"co\u017Ft": 1}}, <<: *bad}
    - {send: POST /notes, as: *m, body: {meta: {Title: t}}, sent: {meta: {Title: t}}}
    - {send: DELETE /notes/1, as: *m, body: {cascade: true}, <<: *bad, looked_up: []}
    - {send: POST /notes, as: *m, text: "{\r\n  \"title\" : \"t\" ,\r\n  \"meta\" : [ 1.10 , 123456789012345678901234567890 ]\r\n}\r\n", sent_text: "1.10"}
    - {send: POST /notes, as: *m, text: '{"meta": 123456789012345678901234567890}', sent_text: "123456789012345678901234567890"}
    - {send: POST /notes, as: *m, headers: {Transfer-Encoding: chunked}, text: "2\r\n{}\r\n0\r\n\r\n", sent: {}}
    # Nothing may stand beside the way to the row.
    - {send: POST /wrapped, as: *m, body: &wrapped {in: {note: *titled}}, headers: {Content-Type: application/x-note+json}, sent: *wrapped, saw_headers: {content-type: application/x-note+json, accept: application/x-note+json}}
    - {send: PATCH /wrapped/1, as: *m, body: *wrapped, sent: *wrapped, saw_headers: {content-type: application/x-patch+json}}
    - {send: PUT /wrapped/1, as: *m, body: *wrapped, headers: {Content-Type: application/x-patch+json}, sent: {in: {note: {id: 1, title: t}}}, saw_headers: {content-type: application/x-note+json}}
    - {send: POST /wrapped, as: *m, body: {in: {note: *titled}, admin: true}, <<: *bad}
    - {send: POST /wrapped, as: *m, body: {in: {note: *titled, admin: true}}, <<: *bad}
    - {send: POST /wrapped, as: *m, body: {in: {note: [*titled]}}, <<: *bad}
    - {send: POST /wrapped, as: *m, body: *titled, <<: *bad}
    - {send: POST /wrapped, as: *m, body: {}, <<: *bad}
    # omitOnWrite
    - {send: POST /notes, as: *m, body: {title: t, stamp: 9, meta: [{seen: 9, a: 1}]}, sent: {title: t, meta: [{a: 1}]}}
    - {send: PUT /notes/1, as: *m, body: {title: t, stamp: 9}, sent: {id: 1, title: t, meta: {a: 1}}}
    - {send: PATCH /notes/1, as: *m, body: {meta: {a: 2, seen: 9}, stamp: 9}, sent: {meta: {a: 2}}}
    # The lookup is the caller's own GET, with the write's accepted query and headers.
    - send: "PATCH /notes/1/?dry=a+b"
      as: *m
      body: *titled
      headers: {X-Version: 2, X-Fields: id, Cookie: a=b, If-None-Match: "*", If-Unmodified-Since: x}
      looked_up: ["GET /notes/1?dry=a%20b"]
      lookup_headers: {x-version: "2", x-fields: null, cookie: a=b, x-auth-consumer: ada, accept: application/json, content-type: null, if-none-match: null}
      saw: "PATCH /notes/1?dry=a%20b"
      saw_headers: {x-version: "2", x-fields: null, if-match: null, if-none-match: null, if-unmodified-since: null}
    - {send: "PATCH /notes/1?cost=0", as: *m, body: *titled, status: 403, code: query-denied, looked_up: []}
    - {send: "POST /notes?by=bo", as: *m, body: *titled, status: 403, code: query-denied}
    - {send: PATCH /notes/1, as: {role: other}, body: *titled, status: 403, code: data-denied, looked_up: []}

- suite: creating
  data:
    post:
      nested: {author: post}
      grants:
        - {roles: [writer, keyed], actions: [read], where: row.tenant == request.claims.tenant, hide: [score]}
        - {roles: [writer], actions: [create], where: row.tenant == request.claims.tenant, check: "row.state == 'draft' && row.by.login == principal", write: [title, meta, author, by]}
        - {roles: [editor], actions: [create], where: row.tenant == request.claims.tenant && row.rank < 5, check: row.state == 'live', write: [title, rank, score]}
        - {roles: [keyed], actions: [create], write: [id, title]}
        - {roles: [dropbox], actions: [create], write: [meta, opts.colour, lines.sku]}
        - {roles: [nothing], actions: [create]}
        - {roles: [counted], actions: [create], check: row.org == request.claims.org && row.live == true}
  endpoints:
    - {collection: "/posts/{id}", data: {policy: post, passErrors: [422], keepHeaders: [X-Kept]}}
  rows:
    /posts/1: {body: {id: 1, tenant: a}}
    /posts/2: {body: {id: 2, tenant: SECRET}}
    /posts/3: {status: 404}
    /posts/4: {status: 410}
    /posts/5: {status: 403}
    /posts/6: {status: 500}
    /posts/a%20b%3F: {status: 404}
  cases:
    # The pins of `where` and of `check` are added, with their types.
    - {send: POST /posts, as: &writer {role: writer, tenant: a}, body: {title: t}, sent: &draft {title: t, tenant: a, state: draft, by: {login: ada}}, looked_up: []}
    - {send: POST /posts, as: *writer, body: *draft, sent: *draft}
    - {send: POST /posts, as: *writer, body: {by: {via: web}}, sent: {tenant: a, state: draft, by: {via: web, login: ada}}}
    - {send: POST /posts, as: {role: counted, org: 7}, body: {}, saw_text: '{"org":7,"live":true}'}
    - {send: POST /posts, as: {role: counted, org: "a\",\"admin\":\"1"}, body: {}, sent: {org: "a\",\"admin\":\"1", live: true}}
    - {send: POST /posts, as: {role: counted}, body: {}, <<: &denied {status: 403, code: data-denied}}
    - {send: POST /posts, as: {role: counted, org: ""}, body: {org: ""}, <<: *denied}
    - {send: POST /posts, as: *writer, body: {state: live}, <<: *denied}
    - {send: POST /posts, as: *writer, body: {tenant: null}, <<: *denied}
    - {send: POST /posts, as: *writer, body: {tenant: [a]}, <<: *denied}
    - {send: POST /posts, as: *writer, body: {by: {login: bo}}, <<: *denied}
    - {send: POST /posts, as: *writer, body: {by: 7}, <<: *denied}
    - {send: POST /posts, as: *writer, body: {by: [{login: ada}]}, <<: *denied}
    # The first grant that fits is used, and no two are combined.
    - {send: POST /posts, as: &both {roles: [editor, writer], tenant: a}, body: {title: t}, sent: *draft}
    - {send: POST /posts, as: *both, body: {title: t, rank: 1}, sent: {title: t, rank: 1, tenant: a, state: live}}
    - {send: POST /posts, as: *both, body: {rank: 1, score: 2}, sent: {rank: 1, score: 2, tenant: a, state: live}}
    - {send: POST /posts, as: *both, body: {rank: 5}, <<: *denied}
    - {send: POST /posts, as: *both, body: {rank: 1, meta: {}}, <<: *denied}
    # What is writable
    - {send: POST /posts, as: {role: nothing}, body: {}, sent: {}}
    - {send: POST /posts, as: {role: nothing}, body: {title: t}, <<: *denied, names: title}
    - {send: POST /posts, as: {role: nothing}, body: {title: null}, <<: *denied}
    - {send: POST /posts, as: {role: nothing}, body: {tags: []}, <<: *denied}
    - {send: POST /posts, as: {role: nothing}, body: {owner: {}}, <<: *denied}
    - {send: POST /posts, as: *writer, body: {meta: {a: [{b: 1}]}}}
    - {send: POST /posts, as: *writer, body: {meta: {a: [{score: 1}]}}, <<: *denied, names: score}
    - {send: POST /posts, as: *writer, body: {meta: {a.b: 1}}, <<: *denied}
    - {send: POST /posts, as: *writer, body: {title: {$ne: 1}}, <<: *denied}
    - {send: POST /posts, as: *writer, body: {meta: [[{$set: 1}]]}, <<: *denied}
    - {send: POST /posts, as: *writer, body: {author: 7}}
    - {send: POST /posts, as: *writer, body: {author: {id: 7}}, <<: *denied}
    - {send: POST /posts, as: *writer, body: {author: [{}]}, <<: *denied}
    - {send: POST /posts, as: &dropbox {role: dropbox}, body: {meta: {score: 1}, opts: {colour: red}, lines: [{sku: s}]}}
    - {send: POST /posts, as: *dropbox, body: {opts: {colour: red, size: 1}}, <<: *denied, names: opts.size}
    - {send: POST /posts, as: *dropbox, body: {opts: 5}, <<: *denied}
    - {send: POST /posts, as: *dropbox, body: {opts.colour: red}, <<: *denied}
    - {send: POST /posts, as: *dropbox, body: {lines: [{sku: s}, 7]}, <<: *denied}
    # A row that sets its key must not replace another, seen or not.
    - {send: POST /posts, as: &keyed {role: keyed, tenant: a}, body: {id: 1}, <<: &conflict {status: 409, code: conflict}}
    - {send: POST /posts, as: *keyed, body: {id: 2}, <<: *conflict}
    - {send: POST /posts, as: *keyed, body: {id: "3"}, looked_up: [GET /posts/3], sent: {id: "3"}}
    - {send: POST /posts, as: *keyed, body: {id: 4}}
    - {send: POST /posts, as: *keyed, body: {id: 5}, <<: *conflict}
    - {send: POST /posts, as: *keyed, body: {id: 6}, <<: *conflict}
    - {send: POST /posts, as: *keyed, body: {id: "a b?"}, looked_up: [GET /posts/a%20b%3F]}
    - {send: POST /posts, as: *keyed, body: {id: ../posts/3}, <<: *denied}
    - {send: POST /posts, as: *keyed, body: {id: [1]}, <<: *denied}
    - {send: POST /posts, as: *keyed, body: {id: 1.0}, <<: *denied}
    - {send: POST /posts, as: *writer, body: {id: 1}, <<: *denied, looked_up: []}
    # The answer is filtered as one row, and a write that took effect is never reported as refused.
    - {send: POST /posts, as: *writer, body: {}, reply: {status: 201, body: {id: 7, tenant: a, score: SECRET}, headers: {X-Debug: SECRET, X-Kept: k}}, status: 201, gets: {id: 7, tenant: a}, gets_headers: {x-kept: k}}
    - {send: POST /posts, as: *dropbox, body: {}, reply: {status: 201, body: {id: SECRET}}, status: 201, gets: {}}
    - {send: POST /posts, as: *writer, body: {}, reply: {status: 202, body: [SECRET]}, status: 202, gets: {}}
    - {send: POST /posts, as: *writer, body: {}, reply: {text: "<p>SECRET", headers: {Content-Type: text/html}}, gets: {}, gets_headers: {content-type: application/json}}
    - {send: POST /posts, as: *writer, body: {}, reply: {text: "data: SECRET\n\n", headers: {Content-Type: text/event-stream}}, gets: {}}
    - {send: POST /posts, as: *writer, body: {}, reply: {text: SECRET, headers: {Content-Encoding: gzip}}, gets: {}, gets_headers: {content-encoding: null}}
    - {send: POST /posts, as: *writer, body: {}, reply: {status: 201}, status: 201, gets_text: ""}
    - {send: POST /posts, as: *writer, body: {}, reply: {status: 422, body: {title: [required]}}, status: 422, gets: {title: [required]}}
    - {send: POST /posts, as: *writer, body: {}, reply: {status: 409, body: {row: SECRET}}, status: 409, code: response-withheld}

- suite: updating and deleting
  data:
    card:
      nested: {owner: person, watchers: person}
      grants:
        - {roles: [m, titler, sizer, setter, blind-remover], actions: [read], where: row.tenant == 'a', hide: [cost, box.code], mask: {pan: last4}}
        - {roles: [m], actions: [update], where: row.state == 'open', check: "row.state in ['open', 'done']", write: [title, state, tags, lines, box, free, owner, watchers, id]}
        - {roles: [m], actions: [delete], where: row.state == 'done'}
        - {roles: [titler], actions: [update], write: [title]}
        - {roles: [sizer], actions: [update], write: [box.size]}
        - {roles: [setter], actions: [update], write: [cost, pan]}
        - {roles: [unseeing], actions: [update, delete], write: [title]}
        - {roles: [mover], actions: [read, update], hide: [cost], write: [holder, title]}
        - {roles: [mover], actions: [read], where: row.holder == principal}
        - {roles: [giver], actions: [read, update], where: row.holder == 'bo', check: "true", write: [holder]}
        - {roles: [stayer], actions: [read, update], where: row.holder == 'bo', write: [holder]}
    person: {grants: [{roles: ["*"], actions: [read], where: row.active, hide: [salary]}]}
  endpoints:
    - {collection: "/cards/{id}", data: {policy: card, passErrors: [400]}}
  rows:
    /cards/1:
      body: {id: 1, tenant: a, state: open, title: old, holder: bo, cost: SECRET, pan: SECRET1234, tags: [a, b], lines: [{sku: s, cost: SECRET}], box: {size: 1, code: SECRET}, free: {a: 1, b: {c: 2}}, note: null}
    /cards/2: {body: {id: 2, tenant: a, state: done, holder: bo}, headers: {ETag: 'W/"weak"'}}
    /cards/3: {body: {id: 3, tenant: a, state: open, owner: {id: 7, active: true, salary: SECRET}, watchers: [{id: 8, active: true}, {id: SECRET, active: false}]}}
    /cards/4: {text: '{"id": 4, "tenant": "\u0061", "state": "open", "price": 1.10, "big": 123456789012345678901234567890, "free": {"n": 1e2}}', gzip: true}
    /cards/5: {body: {id: 5, tenant: a, state: done}, headers: {ETag: '"strong"'}}
    /cards/6: {body: {id: 6, tenant: a, state: open, owner: {id: SECRET, active: false}}}
    /cards/9: {body: {id: 9, tenant: SECRET, state: done}}
    /cards/moved: {status: 301, headers: {Location: /cards/1}}
    /cards/stats: {body: {tenant: a, state: done}}
    /cards/failing: {status: 500, body: {trace: SECRET}}
    /cards/invalid: {status: 400, body: {why: bad key}}
    /cards/html: {text: <p>SECRET}
    /cards/empty: {status: 204}
    /cards/twice: {text: '{"id": "twice", "tenant": "a", "state": "open", "title": "a", "title": "b"}'}
  cases:
    # If the row is not delivered, the caller gets the lookup's answer and nothing is written.
    - {send: PATCH /cards/9, as: *m, body: *titled, <<: &absent {status: 404, code: not-found}}
    - {send: PATCH /cards/9, as: *m, body: {cost: 1}, headers: {If-Match: '"x"'}, <<: *absent}
    - {send: PUT /cards/moved, as: *m, body: *titled, <<: *absent, gets_headers: {location: null}}
    - {send: DELETE /cards/stats, as: *m, <<: *absent}
    - {send: DELETE /cards/failing, as: *m, status: 500, code: response-withheld}
    - {send: DELETE /cards/invalid, as: *m, status: 400, gets: {why: bad key}}
    - {send: DELETE /cards/html, as: *m, status: 502, code: response-unfilterable}
    - {send: DELETE /cards/empty, as: *m, status: 502, code: response-unfilterable}
    - {send: PUT /cards/twice, as: *m, body: *titled, status: 502, code: response-unfilterable}
    - {send: DELETE /cards/2, as: {role: unseeing}, <<: *denied, looked_up: []}
    - {send: DELETE /cards/1, as: *m, <<: *denied}
    - {send: DELETE /cards/2, as: {role: titler}, <<: *denied}
    - {send: DELETE /cards/2, as: *m, reply: {body: {id: 2, tenant: a, cost: SECRET}}, gets: {id: 2, tenant: a}, saw_headers: {if-match: null, content-type: null}, saw_text: ""}
    - {send: DELETE /cards/5, as: *m, headers: {If-Match: "*"}, saw_headers: {if-match: '"strong"'}}
    - {send: DELETE /cards/5, as: *m, headers: {If-Match: '"strong"'}, status: 412, code: precondition-failed}
    - {send: DELETE /cards/5, as: *m, reply: {status: 412}, status: 412, code: response-withheld}
    # The changes are what differs from what the caller sees.
    - {send: PATCH /cards/1, as: &titler {role: titler}, body: {title: t, state: open, tags: [a, b], lines: [{sku: s}], box: {size: 1}, free: {b: {}}, note: null, pan: "****1234"}}
    - {send: PATCH /cards/1, as: *titler, body: {}, sent: {}}
    - {send: PATCH /cards/1, as: *titler, body: {tags: [b, a]}, <<: *denied, names: tags}
    - {send: PATCH /cards/1, as: *titler, body: {free: {b: {c: 3}}}, <<: *denied, names: free.b.c}
    - {send: PATCH /cards/1, as: *titler, body: {state: null}, <<: *denied}
    - {send: PATCH /cards/1, as: *titler, body: {absent: null}, <<: *denied}
    - {send: PATCH /cards/1, as: *titler, body: {absent: {}}, <<: *denied}
    - {send: PATCH /cards/1, as: *titler, body: {id: "1"}, <<: *denied}
    - {send: PATCH /cards/1, as: *titler, body: {pan: SECRET1234}, <<: *denied}
    - {send: PATCH /cards/1, as: *titler, body: {box: {code: SECRET}}, <<: *denied}
    - {send: PATCH /cards/1, as: *m, body: {id: 2}, <<: *denied, names: id}
    - {send: PATCH /cards/1, as: {role: setter}, body: {cost: 5, pan: "99998888"}, sent: {cost: 5, pan: "99998888"}}
    - {send: PATCH /cards/1, as: {role: setter}, body: {pan: "****1234"}, sent: {pan: SECRET1234}}
    # One grant must hold on the stored row, make every change writable, and pass its check.
    - {send: PATCH /cards/1, as: *m, body: {state: done, title: null}, sent: {state: done, title: null}}
    - {send: PATCH /cards/1, as: *m, body: {state: void}, <<: *denied}
    - {send: PATCH /cards/2, as: *m, body: {state: open}, <<: *denied}
    - {send: PATCH /cards/2, as: *m, body: {}, <<: *denied}
    - {send: PATCH /cards/1, as: {roles: [titler, sizer]}, body: {box: {size: 2}}, sent: {box: {size: 2, code: SECRET}}}
    - {send: PATCH /cards/1, as: {roles: [titler, sizer]}, body: {title: t, box: {size: 2}}, <<: *denied}
    - {send: PATCH /cards/1, as: {role: sizer}, body: {box: null}, <<: *denied}
    - {send: PATCH /cards/2, as: {role: sizer}, body: {box: {size: 2}}, sent: {box: {size: 2}}}
    - {send: PATCH /cards/1, as: {role: stayer}, body: {holder: cy}, <<: *denied}
    - {send: PATCH /cards/1, as: {role: giver}, body: {holder: cy}, reply: {body: {id: 1, holder: cy, cost: SECRET}}, gets: {}}
    # What holds a hidden part cannot be replaced, and a change must not bring a stored value to light.
    - {send: PATCH /cards/1, as: *m, body: {tags: [c], free: 5}, sent: {tags: [c], free: 5}}
    - {send: PATCH /cards/1, as: *m, body: {lines: []}, <<: *denied, names: lines}
    - {send: PATCH /cards/1, as: *m, body: {lines: [{sku: s, cost: SECRET}]}, <<: *denied}
    - {send: PATCH /cards/1, as: *m, body: {box: null}, <<: *denied, names: box}
    - {send: PATCH /cards/1, as: *m, body: {box: [1]}, <<: *denied}
    - {send: PATCH /cards/1, as: *m, body: {box: {code: x}}, <<: *denied}
    - {send: PATCH /cards/2, as: {role: titler}, body: {title: {cost: 1}}, <<: *denied}
    - {send: PATCH /cards/1, as: {role: mover}, body: {holder: ada}, <<: *denied}
    - {send: PATCH /cards/1, as: {role: mover}, body: {holder: cy}}
    # Nested rows
    - {send: PUT /cards/3, as: *m, body: {title: t, owner: {id: 7, active: true}, watchers: [{id: 8, active: true}]}, sent_text: '"salary":'}
    - {send: PATCH /cards/3, as: *m, body: {owner: {id: 9}}, <<: *denied}
    - {send: PATCH /cards/3, as: *m, body: {owner: {name: new}}, <<: *denied}
    - {send: PATCH /cards/3, as: *m, body: {watchers: [8]}, <<: *denied}
    - {send: PATCH /cards/6, as: *m, body: {owner: null}, sent: {owner: {id: SECRET, active: false}}}
    - {send: PATCH /cards/6, as: *m, body: {owner: 7}, <<: *denied}
    # A PUT sends the resulting row, and a PATCH each top-level field that it names, whole.
    - {send: PUT /cards/2, as: *titler, body: *titled, sent: {id: 2, tenant: a, state: done, holder: bo, title: t}}
    - {send: PATCH /cards/1, as: *m, body: {free: {b: {d: 3}}, lines: [{sku: s}]}, sent: {free: {a: 1, b: {c: 2, d: 3}}, lines: [{sku: s, cost: SECRET}]}}
    - {send: PATCH /cards/1, as: *m, body: {free: {a: null}}, sent: {free: {a: null, b: {c: 2}}}}
    - send: PUT /cards/4
      as: *titler
      text: '{"tenant": "a", "price": 1.1, "big": 123456789012345678901234567890, "free": {"n": 100}, "title": "t"}'
      saw_text: '{"id":4,"tenant":"\u0061","state":"open","price":1.10,"big":123456789012345678901234567890,"free":{"n":1e2},"title":"t"}'
    - {send: PATCH /cards/4, as: *titler, text: '{"big": 123456789012345678901234567891}', <<: *denied}
    # An error may repeat what was sent.
    - {send: PATCH /cards/1, as: *m, body: *titled, reply: &invalid {status: 400, body: {title: [short]}}, status: 400, gets: {title: [short]}}
    - {send: PUT /cards/2, as: *titler, body: *titled, reply: *invalid, status: 400, gets: {title: [short]}}
    - {send: PATCH /cards/1, as: *m, body: {box: {size: 2}}, reply: *invalid, status: 400, code: response-withheld}
    - {send: PATCH /cards/1, as: *m, body: {pan: "****1234"}, reply: *invalid, status: 400, code: response-withheld}

- suite: a refusal tells nothing of what is hidden
  data:
    card:
      nested: {owner: card}
      grants:
        - {roles: [m], actions: [read, update], where: row.live, hide: [secret], write: [title, owner]}
        - {roles: [partial], actions: [read, update], show: [id, box.inner.size], write: [box]}
  endpoints:
    - {collection: "/cards/{id}", data: {policy: card}}
  rows:
    /cards/1: {body: {id: 1, live: true, secret: null, owner: null, box: {}}}
    /cards/2: {body: {id: 2, live: true, secret: 5, owner: {live: false}, box: {inner: 5}}}
    /cards/3: {body: {id: 3, live: true, secret: {b: 5, a: null}}}
  cases:
    # The caller sees the same of each row, so the same field is named.
    - {send: PATCH /cards/1, as: *m, <<: &probe {body: {secret: {b: {c: [{d: 1}]}, a: 1}}, status: 403, names: "`secret.b.c.d`"}}
    - {send: PATCH /cards/2, as: *m, <<: *probe}
    - {send: PATCH /cards/3, as: *m, <<: *probe}
    - {send: PATCH /cards/1, as: *m, <<: &owner-probe {body: {owner: {name: n}}, status: 403, names: "`owner.name`"}}
    - {send: PATCH /cards/2, as: *m, <<: *owner-probe}
    # `show` hides a scalar that stands where the way to a shown field should be.
    - {send: PATCH /cards/1, as: {role: partial}, body: &inner {box: {inner: {size: 1}}}, sent: *inner}
    - {send: PATCH /cards/2, as: {role: partial}, body: *inner, <<: *denied}

- suite: what a grant's expressions name
  data:
    team:
      nested: {owner: team}
      grants:
        - roles: [m]
          actions: [create]
          check: "row.members.all(m, !has(m.admin) && !('root' in m) && m.?flags.?all.orValue(false) == false)"
          write: [members]
        - {roles: [owner], actions: [create], where: "row.owner.id == principal && row['$org'] == 'a'"}
  endpoints:
    - {collection: "/teams/{id}", data: {policy: team}}
  cases:
    - {send: POST /teams, as: *m, body: {members: [{Name: n}]}}
    - {send: POST /teams, as: *m, body: {members: [{admin: true}]}, <<: *denied}
    - {send: POST /teams, as: *m, body: {members: [{Admin: true}]}, <<: *bad}
    - {send: POST /teams, as: *m, body: {members: [{ROOT: true}]}, <<: *bad}
    - {send: POST /teams, as: *m, body: {members: [{flags: {All: true}}]}, <<: *bad}
    # A pin is added even where nothing is writable.
    - {send: POST /teams, as: {role: owner}, body: {}, sent: &pinned {owner: {id: ada}, $org: a}}
    - {send: POST /teams, as: {role: owner}, body: *pinned, sent: *pinned}
    - {send: POST /teams, as: {role: owner}, body: {owner: {id: ada, admin: true}}, <<: *denied}

- suite: a rule's redaction reaches the answer to a write
  data:
    note: {grants: [{roles: [m], actions: [read, update], write: [title]}]}
  rules:
    redacting:
      conditionLanguage: cedar
      cedar:
        policies: |
          permit(principal, action == Action::"get", resource);
          @redact("cost") permit(principal, action == Action::"patch", resource);
  endpoints:
    - {collection: "/notes/{id}", reqAcc: [redacting], data: {policy: note}}
  rows:
    /notes/1: {body: {id: 1, cost: 2}}
  cases:
    - {send: PATCH /notes/1, as: *m, body: *titled, reply: {body: {id: 1, cost: SECRET}}, gets: {id: 1}}

- suite: references
  data:
    task: {grants: [{roles: [m, outsider], actions: [read, create, update], write: [user, helpers, lines, title]}]}
    user: {grants: [{roles: [m], actions: [read], where: row.active}]}
  rules: {not-seven: {expression: "request.path != '/orgs/o/users/7'"}}
  endpoints:
    - {collection: "/orgs/{org}/tasks/{id}", data: {policy: task, query: {allow: [dry]}, references: {user: users, helpers: users, lines.user: users}}}
    - {name: users, collection: "/orgs/{org}/users/{id}", upstream: other, reqAcc: [not-seven], data: {policy: user}}
  rows:
    /orgs/o/tasks/1: {body: {id: 1, user: 2, helpers: [1]}}
    /orgs/o/users/1: {body: {id: 1, active: true}}
    /orgs/o/users/a%20b%3F%23%25%3B: {body: {id: "a b?#%;", active: true}}
    /orgs/o/users/2: {body: {id: 2, active: false}}
    /orgs/o/users/3: {status: 404}
    /orgs/o/users/4: {status: 500}
    /orgs/o/users/me: {body: {id: 1, active: true}}
    /orgs/o/users/7: {body: {id: 7, active: true}}
  cases:
    - {send: "POST /orgs/o/tasks?dry=1", as: *m, body: {user: 1}, looked_up: [GET /orgs/o/users/1], saw: "POST /orgs/o/tasks?dry=1"}
    - {send: POST /orgs/o/tasks, as: *m, body: {helpers: ["1", "a b?#%;"]}, looked_up: [GET /orgs/o/users/1, GET /orgs/o/users/a%20b%3F%23%25%3B]}
    - {send: POST /orgs/o/tasks, as: *m, body: {user: null, helpers: []}, looked_up: []}
    - {send: POST /orgs/o/tasks, as: *m, body: {helpers: [1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1]}}
    - {send: POST /orgs/o/tasks, as: *m, body: {helpers: [1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1]}, <<: *denied, names: helpers, looked_up: []}
    - {send: POST /orgs/o/tasks, as: *m, body: {user: 2}, <<: *denied, names: user}
    - {send: POST /orgs/o/tasks, as: *m, body: {user: 3}, <<: *denied, names: user}
    - {send: POST /orgs/o/tasks, as: *m, body: {user: 4}, <<: *denied, names: user}
    - {send: POST /orgs/o/tasks, as: *m, body: {user: me}, <<: *denied}
    - {send: POST /orgs/o/tasks, as: *m, body: {user: 7}, <<: *denied, looked_up: []}
    - {send: POST /orgs/o/tasks, as: {role: outsider}, body: {user: 1}, <<: *denied, looked_up: []}
    - {send: POST /orgs/o/tasks, as: *m, body: {helpers: [1, 2]}, <<: *denied}
    - {send: POST /orgs/o/tasks, as: *m, body: {lines: [{user: 1}, {user: 2}]}, <<: *denied}
    - {send: POST /orgs/o/tasks, as: *m, body: {lines: [[{user: 2}]]}, <<: *denied}
    - {send: POST /orgs/o/tasks, as: *m, body: {lines: [{user: 1}]}}
    - {send: POST /orgs/o/tasks, as: *m, body: {user: {id: 2}}, <<: &no-key {status: 403, code: data-denied, looked_up: []}}
    - {send: POST /orgs/o/tasks, as: *m, body: {user: {}}, <<: *no-key}
    - {send: POST /orgs/o/tasks, as: *m, body: {helpers: [[2]]}, <<: *no-key}
    - {send: POST /orgs/o/tasks, as: *m, body: {user: true}, <<: *no-key}
    - {send: POST /orgs/o/tasks, as: *m, body: {user: 1.5}, <<: *no-key}
    - {send: POST /orgs/o/tasks, as: *m, body: {user: ""}, <<: *no-key}
    - {send: POST /orgs/o/tasks, as: *m, body: {user: .}, <<: *no-key}
    - {send: POST /orgs/o/tasks, as: *m, body: {user: ..}, <<: *no-key}
    - {send: POST /orgs/o/tasks, as: *m, body: {user: 2/../1}, <<: *no-key}
    - {send: POST /orgs/o/tasks, as: *m, body: {user: 'a\b'}, <<: *no-key}
    - {send: POST /orgs/o/tasks, as: *m, body: {user: "1\n"}, <<: *no-key}
    # A key that stays as it is needs no lookup.
    - {send: PUT /orgs/o/tasks/1, as: *m, body: {title: t, user: 2}, looked_up: [GET /orgs/o/tasks/1]}
    - {send: PATCH /orgs/o/tasks/1, as: *m, body: {user: 1}, sent: {user: 1}}
    - {send: PATCH /orgs/o/tasks/1, as: *m, body: {helpers: [1, 2]}, <<: *denied}
    - {send: PATCH /orgs/o/tasks/1, as: *m, body: {lines: {user: 2}}, <<: *denied}

- suite: JSON:API
  data:
    article:
      grants:
        - roles: [m]
          actions: [read, create, update]
          where: row.type == 'articles' && row.attributes.tenant == request.claims.tenant
          hide: [attributes.cost]
          write: [attributes.title, relationships.parent]
  endpoints:
    - name: articles
      collection: /articles/{id}
      data:
        policy: article
        rowsAt: /data
        rowAt: /data
        mediaType: application/vnd.api+json
        keep: [links.next]
        references: {relationships.parent.data.id: articles}
        query: {pin: {attributes.tenant: "filter[tenant]"}}
  rows:
    /articles/1: {body: {data: {type: articles, id: "1", attributes: {tenant: a, title: old, cost: SECRET}}}}
    /articles/2: {body: {data: {type: articles, id: "2", attributes: {tenant: SECRET}}}}
  cases:
    - send: GET /articles
      as: &reader {role: m, tenant: a}
      reply: {body: {data: [{type: articles, id: "1", attributes: {tenant: a, cost: SECRET}}], included: [{id: SECRET}], links: {next: "$API/articles?p=2", last: SECRET}}}
      saw: GET /articles?filter%5Btenant%5D=a
      gets: {data: [{type: articles, id: "1", attributes: {tenant: a}}], links: {next: "$GATEWAY/articles?p=2"}}
    - send: POST /articles
      as: *reader
      headers: &json-api {Content-Type: application/vnd.api+json}
      body: {data: {type: articles, attributes: {title: t}, relationships: {parent: {data: {type: articles, id: "1"}}}}}
      sent: {data: {type: articles, attributes: {title: t, tenant: a}, relationships: {parent: {data: {type: articles, id: "1"}}}}}
      looked_up: [GET /articles/1]
    - send: PATCH /articles/1
      as: *reader
      headers: *json-api
      body: {data: {type: articles, id: "1", attributes: {title: t}}}
      sent: {data: {type: articles, id: "1", attributes: {tenant: a, title: t, cost: SECRET}}}
      saw_headers: {content-type: application/vnd.api+json}
    - {send: PATCH /articles/1, as: *reader, body: {data: {attributes: {cost: 0}}}, <<: *denied, names: attributes.cost}
    - {send: PATCH /articles/1, as: *reader, body: {data: {relationships: {parent: {data: {id: "2"}}}}}, <<: *denied}
    - {send: PATCH /articles/1, as: *reader, body: {data: {relationships: {parent: {data: [{id: "1"}, {id: "2"}]}}}}, <<: *denied}
    - {send: PATCH /articles/1, as: *reader, body: {data: {relationships: {parent: {data: null}}}}}
    # An API may take a bare key where the object that holds one belongs.
    - {send: PATCH /articles/1, as: *reader, body: {data: {relationships: {parent: {data: "2"}}}}, <<: *denied}
    - {send: POST /articles, as: *reader, body: {data: {}, included: []}, <<: *bad}

- suite: omitOnWrite does not let a write erase a hidden value
  data:
    c: {grants: [{roles: [m], actions: [read, update], hide: [cost], write: [lines, meta]}]}
  endpoints:
    - {collection: "/plain/{id}", data: {policy: c}}
    - {collection: "/c/{id}", data: {policy: c, omitOnWrite: [lines.cost, meta.cost]}}
  rows:
    /c/1: &row2 {body: {id: 1, lines: [{sku: s, cost: SECRET}], meta: {a: 1, cost: SECRET}}}
    /plain/1: *row2
  cases:
    - {send: PATCH /plain/1, as: &m2 {role: m}, body: {meta: null}, status: 403, code: data-denied}
    - {send: PATCH /c/1, as: *m2, body: {meta: null}, status: 403, code: data-denied}
    - {send: PATCH /c/1, as: *m2, body: {lines: []}, status: 403, code: data-denied}
    - {send: PUT /c/1, as: *m2, body: {meta: 1}, status: 403, code: data-denied}
    - {send: PATCH /c/1, as: *m2, body: {lines: [{sku: s}], meta: {a: 2}}, sent: {meta: {a: 2}}}

- suite: a create takes the read grants as they apply to a GET
  data:
    c:
      grants:
        - {roles: [m], actions: [read], where: "request.method == 'GET' && [row.id].all(id, request.method == 'GET')", hide: [cost]}
        - {roles: [m], actions: [create, update], write: [meta]}
  endpoints: [{collection: "/c/{id}", data: {policy: c}}]
  rows: {/c/1: {body: {id: 1}}}
  cases:
    - {send: PATCH /c/1, as: &m7 {role: m}, body: {meta: {cost: 1}}, status: 403}
    - {send: POST /c, as: *m7, body: {meta: {cost: 1}}, status: 403}
    - {send: POST /c, as: *m7, body: {meta: {a: 1}}, reply: &written {body: {id: 1, cost: SECRET}}, gets: {id: 1}}
    - {send: PATCH /c/1, as: *m7, body: {meta: {a: 1}}, reply: *written, gets: {id: 1}}
