# A model of each kind. Every combination of the values under `ask` is put to the gateway and to pycasbin.
# Left out, `r` and `p` are `sub, obj, act`, and `e` is allow-override.
acl:
  m: r.sub == p.sub && r.obj == p.obj && r.act == p.act
  policy: |
    p, ada, ledger, read
    p, bob, stock, write
  ask: &plain [[ada, bob, cy, root], [ledger, stock], [read, write]]

acl with a superuser:
  m: r.sub == p.sub && r.obj == p.obj && r.act == p.act || r.sub == "root"
  policy: p, ada, ledger, read
  ask: *plain

acl without users:
  r: obj, act
  p: obj, act
  m: r.obj == p.obj && r.act == p.act
  policy: p, ledger, read
  ask: [[ledger, stock], [read, write]]

in and single quotes:
  m: r.sub == p.sub && r.act in ('read', 'list') || r.obj == 'stock' && r.sub != 'cy'
  policy: p, ada, ledger, read
  ask: *plain

rbac with a hierarchy:
  g: {g: "_, _"}
  m: &rbac g(r.sub, p.sub) && r.obj == p.obj && r.act == p.act
  policy: |
    p, clerk, ledger, read
    p, manager, ledger, write
    p, owner, stock, write
    g, manager, clerk
    g, owner, manager
    g, ada, owner
    g, bob, manager
    g, cy, clerk
  ask: *plain

rbac with resource roles:
  g: {g: "_, _", g2: "_, _"}
  m: g(r.sub, p.sub) && g2(r.obj, p.obj) && r.act == p.act
  policy: |
    p, auditor, books, read
    g, ada, auditor
    g2, ledger, books
  ask: *plain

rbac with domains:
  r: sub, dom, obj, act
  p: sub, dom, obj, act
  g: {g: "_, _, _"}
  m: g(r.sub, p.sub, r.dom) && r.dom == p.dom && r.obj == p.obj && r.act == p.act
  policy: |
    p, clerk, north, ledger, read
    p, clerk, south, ledger, read
    p, manager, south, ledger, write
    g, manager, clerk, south
    g, ada, clerk, north
    g, bob, manager, south
    g, cy, manager, north
  ask: [[ada, bob, cy], [north, south, west], [ledger], [read, write]]

abac:
  m: r.sub.Name == r.obj.Owner || r.sub.Quota > r.obj.Size + 4294967296
  policy: ""
  ask:
    - [{Name: ada, Quota: 1}, {Name: bob, Quota: 5000000000}, {Name: cy, Quota: 4294967297}]
    - [{Owner: ada, Size: 1}, {Owner: cy, Size: 900000000}]
    - [read]

abac with eval:
  p: rule, obj, act
  m: eval(p.rule) && r.obj == p.obj && r.act == p.act
  policy: |
    p, r.sub.Age >= 18 && r.sub.Age < 65, ledger, read
    p, r.sub.Team == 'stores' || r.sub.Age > 60, stock, write
  ask:
    - [{Age: 17, Team: stores}, {Age: 18, Team: sales}, {Age: 65, Team: sales}]
    - [ledger, stock]
    - [read, write]

allow-override: &effects
  p: sub, obj, act, eft
  g: {g: "_, _"}
  m: *rbac
  policy: |
    p, staff, ledger, read, allow
    p, staff, ledger, write, deny
    p, staff, stock, read, deny
    p, lead, stock, read, allow
    p, ada, ledger, write, allow
    p, bob, ledger, read, deny
    g, lead, staff
    g, ada, lead
    g, bob, staff
  ask: *plain

deny-override: {<<: *effects, e: "!some(where (p.eft == deny))"}
allow-and-deny: {<<: *effects, e: "some(where (p.eft == allow)) && !some(where (p.eft == deny))"}
priority by order: {<<: *effects, e: priority(p.eft) || deny}
subject priority: {<<: *effects, e: subjectPriority(p.eft) || deny}

priority by number:
  <<: *effects
  p: priority, sub, obj, act, eft
  e: priority(p.eft) || deny
  policy: |
    p, 10, staff, ledger, read, allow
    p, 10, staff, ledger, write, deny
    p, 9, ada, ledger, write, allow
    p, 2, bob, ledger, read, deny
    g, ada, staff
    g, bob, staff

keyMatch and regexMatch:
  m: keyMatch(r.obj, p.obj) && regexMatch(r.act, p.act)
  policy: |
    p, any, /shops/*, (GET)|(HEAD)
    p, any, /shops, ^POST$
  ask: [[ada], &paths [/shops, /shops/1, /shops/1/items/1, /shops/1/items/2, "/shops/1?page=2", /shop], [GET, POST]]

keyMatch2: &path
  r: obj
  p: obj
  m: keyMatch2(r.obj, p.obj)
  policy: p, /shops/:shop/items/*
  ask: [*paths]

keyMatch3: {<<: *path, m: "keyMatch3(r.obj, p.obj)", policy: "p, /shops/{shop}"}
keyMatch4: {<<: *path, m: "keyMatch4(r.obj, p.obj)", policy: "p, /shops/{id}/items/{id}"}
keyMatch5: {<<: *path, m: "keyMatch5(r.obj, p.obj)", policy: "p, /shops/1"}
globMatch: {<<: *path, m: "globMatch(r.obj, p.obj)", policy: "p, /shop?/*"}
keyGet: {<<: *path, m: "keyGet(r.obj, p.obj) == '1'", policy: "p, /shops/*"}
keyGet2: {<<: *path, m: "keyGet2(r.obj, p.obj, 'item') == '2'", policy: "p, /shops/:shop/items/:item"}
keyGet3: {<<: *path, m: "keyGet3(r.obj, p.obj, 'item') == '2'", policy: "p, /shops/{shop}/items/{item}"}

ipMatch:
  r: sub
  p: sub
  m: ipMatch(r.sub, p.sub)
  policy: |
    p, 192.0.2.0/25
    p, 198.51.100.7
  ask: [[192.0.2.127, 192.0.2.128, 198.51.100.7, 198.51.100.8]]
