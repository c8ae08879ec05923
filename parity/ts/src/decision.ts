export type Reason =
  | "OK"
  | "OK_ROLE_FALLBACK"
  | "OK_BOOTSTRAP_ADMIN"
  | "DENY_NO_CAPABILITY"
  | "DENY_PDP_UNAVAILABLE"
  | "DENY_INVALID_TOKEN"
  | "DENY_RESOURCE_UNKNOWN";

export type Source = "keycloak" | "cache" | "local";

export interface Decision {
  readonly allowed: boolean;
  readonly reason: Reason;
  readonly source: Source;
}

export function decide(reason: Reason, source: Source = "local"): Decision {
  return { allowed: reason.startsWith("OK"), reason, source };
}
