version: 1
client: shop
policyEnforcementMode: PERMISSIVE
decisionStrategy: AFFIRMATIVE
allowRemoteResourceManagement: true

scopes:
  - "007"
  - "no"
  - read
  - name: view
    displayName: "View: all"
    iconUri: https://example.com/view.png

resources:
  - name: größe
    scopes: ["007"]
  - name: "orders/2030 #1"
    displayName: "$${orders}"
    type: urn:shop:list
    scopes: ["no", view]
    uris: [/orders/*]
    iconUri: https://example.com/o.png
    attributes:
      tier: [gold, silver]

policies:
  - name: client scopes
    type: client-scope
    clientScopes: [{name: email, required: true}]
  - name: clients
    type: client
    clients: [viewer]
  - name: groups
    type: group
    groups: [{path: /staff, extendChildren: true}, /staff/night]
    groupsClaim: teams
  - name: most
    type: aggregate
    policies: [groups, roles, users]
    decisionStrategy: CONSENSUS
  - name: regex
    type: regex
    targetClaim: email
    pattern: '.*@example\.com'
    targetContextAttributes: true
  - name: roles
    description: "Two\nlines"
    type: role
    roles: [eu/audit, {name: shop/packer, required: true}]
    fetchRoles: true
  - name: time
    type: time
    notBefore: "2030-01-01 00:00:00"
    notOnOrAfter: "2031-01-01 00:00:00"
    hour: 9
    hourEnd: 17
  - name: users
    type: user
    users: [ann]
    logic: NEGATIVE

permissions:
  - name: lists
    type: resource
    resourceType: urn:shop:list
    policies: [most, time]
  - name: sizes
    type: resource
    resources: [größe]
    policies: [client scopes, clients]
    decisionStrategy: AFFIRMATIVE
  - name: view
    type: scope
    scopes: [view]
    policies: [regex]
