# Alert rules for "rbacctl serve", "rbacctl relay" and services that use promauthz. See docs/operations.md.
groups:
  - name: umaauthz
    rules:
      - alert: RbacBackendDown
        expr: rbac_pdp_breaker_open == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot reach its backend, and denies all but fallback rules and bootstrap admins."
      - alert: RbacChecksUnanswered
        expr: >
          sum by (job, service) (rate(rbac_pdp_decisions_total{reason="DENY_PDP_UNAVAILABLE"}[5m]))
          / sum by (job, service) (rate(rbac_pdp_decisions_total[5m])) > 0.05
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Over 5% of the checks of {{ $labels.service }} get no answer. Run rbacctl doctor."
      - alert: RbacBackendSlow
        expr: histogram_quantile(0.99, sum by (job, source, le) (rate(rbac_pdp_request_seconds_bucket[5m]))) > 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "One request in a hundred to {{ $labels.source }} takes over a second."
      # A series is born with its first count, which increase() does not see.
      - alert: RbacOverrideUsed
        expr: >
          sum by (job, service, reason) (
            increase(rbac_pdp_decisions_total{reason=~"OK_ROLE_FALLBACK|OK_BOOTSTRAP_ADMIN"}[10m]) > 0
            or (rbac_pdp_decisions_total{reason=~"OK_ROLE_FALLBACK|OK_BOOTSTRAP_ADMIN"} unless rbac_pdp_decisions_total offset 10m)
          )
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.service }} allowed what its backend did not: {{ $labels.reason }}."
      - alert: RbacSigningKeysMissingOrOld
        expr: rbac_signing_keys == 0 or rbac_signing_keys_age_seconds > 3600
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot fetch the realm's keys, without which no fallback rule allows."
      - alert: RbacFileNotLoaded
        expr: increase(rbac_reload_failures_total[15m]) > 0 or (rbac_reload_failures_total > 0 unless rbac_reload_failures_total offset 15m)
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} could not load its {{ $labels.file }} file. The log names the place."
      # This covers a feed that is off, forbidden, behind or down, and one that goes from one to another.
      - alert: RbacFeedNotLive
        expr: rbac_sync_state{state="live"} == 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} does not follow Keycloak's changes, so an allow can outlive a revocation by the cache's TTL."
      - alert: RbacRelayNotLive
        expr: rbac_relay_state{state="live"} == 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "The relay {{ $labels.instance }} cannot read Keycloak or write to Valkey. Its /status says why."
      - alert: RbacLocalDecisionsOff
        expr: rbac_sync_local_on == 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} decides nothing in process, and asks Keycloak instead."
      - alert: RbacLocalDecisionDiffers
        expr: >
          increase(rbac_sync_local_differences_total[15m]) > 0
          or (rbac_sync_local_differences_total > 0 unless rbac_sync_local_differences_total offset 15m)
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} made a decision in process that Keycloak does not make. The log names the pair."
      - alert: RbacAuditDelayed
        expr: rbac_audit_spool_bytes > 0 or rbac_audit_queue_depth > 10000
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The audit events of {{ $labels.instance }} are waiting for their destination."
      - alert: RbacAuditSpoolFailing
        # Four fifths of the default RBAC_SPOOL_MAX_MB.
        expr: rbac_audit_spool_bytes > 0.8 * 256 * 1024 * 1024 or increase(rbac_audit_spool_errors_total[10m]) > 0
        labels: {severity: critical}
        annotations:
          summary: "The spool of {{ $labels.instance }} is nearly full, or cannot be used."
      - alert: RbacAuditRequiredDenies
        expr: increase(rbac_audit_required_denials_total[5m]) > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} denies checks because its audit queue has no room."
      - alert: RbacAuditEventsLost
        expr: >
          increase(rbac_audit_dropped_total[10m]) > 0 or increase(rbac_audit_refused_total[10m]) > 0
          or increase(rbac_audit_spool_damaged_total[10m]) > 0
          or (rbac_audit_spool_damaged_total > 0 unless rbac_audit_spool_damaged_total offset 10m)
        labels: {severity: critical}
        annotations:
          summary: "Decisions of {{ $labels.instance }} are missing from the audit trail."
