import { basename } from "node:path";

export type NameRules = "contract" | "keycloak";

/** RBAC_EXACT_SCOPES: unset confirms a true, "true" asks only for the granted scopes, and "false" believes a true. */
export type ScopeMode = "confirm" | "exact" | "unconfirmed";

export interface Config {
  realmUrl: string;
  host: string;
  audience: string;
  tokenAudience: string;
  scopeMode: ScopeMode;
  timeoutMs: number;
  nameRules: NameRules;
  cacheTtlMs: number;
  cacheSize: number;
  bootstrapAdmins: string[];
  unverifiedEmail: boolean;
  trustTokens: boolean;
  fallbackPath: string;
  service: string;
  mongoUri: string;
  mongoDatabase: string;
  auditCollection: string;
  auditStdout: boolean;
}

/** Reads the contract's variables. A bad value throws an error that names the variable. */
export function configFromEnv(env: NodeJS.ProcessEnv = process.env): Config {
  const text = (name: string, unset = "") => env[name]?.trim() || unset;
  const checked = (name: string, unset: string, shape: RegExp, want: string) => {
    const value = text(name, unset);
    if (!shape.test(value)) throw new Error(`${name} must be ${want}`);
    return value;
  };
  const flag = (name: string) =>
    /^(true|1|yes|on)$/i.test(checked(name, "no", /^(true|1|yes|on|false|0|no|off)$/i, "true or false"));
  const millis = (name: string, unset: string) =>
    1000 * Number(checked(name, unset, /^\d*\.?\d+$/, "a number of seconds without a unit"));

  const url = checked("KEYCLOAK_URL", "", /^https?:\/\/[^/?#@\s]+[^?#\s]*$/i, "Keycloak's base URL");
  const timeoutMs = Math.ceil(millis("RBAC_TIMEOUT_SECONDS", "5"));
  if (timeoutMs <= 0 || timeoutMs > 300_000) throw new Error("RBAC_TIMEOUT_SECONDS must be above 0, at most 300");
  const rules = checked("RBAC_NAME_RULES", "contract", /^(contract|keycloak)$/i, "contract or keycloak");
  return {
    realmUrl: `${url.replace(/\/+$/, "")}/realms/${encodeURIComponent(text("KEYCLOAK_REALM", "caipe"))}`,
    host: text("RBAC_KEYCLOAK_HOST"),
    audience: checked("KEYCLOAK_RESOURCE_SERVER_ID", "", /./, "the id of the client that owns the resources"),
    tokenAudience: text("RBAC_AUDIENCE"),
    scopeMode: flag("RBAC_EXACT_SCOPES") ? "exact" : text("RBAC_EXACT_SCOPES") ? "unconfirmed" : "confirm",
    timeoutMs,
    nameRules: rules.toLowerCase() === "keycloak" ? "keycloak" : "contract",
    cacheTtlMs: millis("RBAC_CACHE_TTL_SECONDS", "60"),
    cacheSize: Number(checked("RBAC_CACHE_MAX_SIZE", "10000", /^\d+$/, "a whole number")),
    bootstrapAdmins: text("BOOTSTRAP_ADMIN_EMAILS")
      .split(",")
      .map((email) => email.trim())
      .filter(Boolean),
    unverifiedEmail: flag("RBAC_BOOTSTRAP_UNVERIFIED_EMAIL"),
    trustTokens: flag("RBAC_TRUST_TOKENS"),
    fallbackPath: text("RBAC_FALLBACK_CONFIG_PATH"),
    service: text("RBAC_SERVICE_NAME", basename(process.argv[1] ?? "node")),
    mongoUri: text("MONGODB_URI"),
    mongoDatabase: text("MONGODB_DB", text("MONGODB_DATABASE", "caipe")),
    auditCollection: text("AUDIT_COLLECTION", "authz_decisions"),
    auditStdout: flag("AUDIT_STDOUT_ENABLED"),
  };
}
