version: 1
routes:
  - {method: GET, path: "/public/{rest...}", public: true}
  - {method: GET, path: "/api/agents/{id}", resource: "dynamic_agent:{id}", scope: view}
  - {path: /api/documents, resource: rag, scopes: {GET: query, POST: ingest}}
  - {path: "/api/admin/{rest...}", resource: admin_ui, scope: admin}
