import { Audit, type Caller, callerOf } from "./audit.js";
import { Cache, cacheKey } from "./cache.js";
import type { Config } from "./config.js";
import { type Decision, decide } from "./decision.js";
import { Fallback } from "./fallback.js";
import { asText, isObject } from "./json.js";
import { Keycloak, type Verdict } from "./keycloak.js";
import { isResource, isScope, isToken } from "./names.js";
import { type Claims, expiry, Trust, unverified } from "./trust.js";

const DECISIONS: Record<Verdict, Decision> = {
  allowed: decide("OK", "keycloak"),
  denied: decide("DENY_NO_CAPABILITY", "keycloak"),
  forbidden: decide("DENY_NO_CAPABILITY", "keycloak"),
  rejected: decide("DENY_INVALID_TOKEN", "keycloak"),
  unusable: decide("DENY_PDP_UNAVAILABLE"),
  outage: decide("DENY_PDP_UNAVAILABLE"),
};

/** A decision, with the caller's identity if Keycloak accepted the token. */
type Outcome = [Decision, Caller?];

/** Ignores ASCII case only: Unicode's rules would let the Kelvin sign pass for a k. */
function fold(email: string): string {
  return email.replace(/^[ \t\r\n]+|(?<![ \t\r\n])[ \t\r\n]+$/g, "").replace(/[A-Z]/g, (c) => c.toLowerCase());
}

function hasRole({ realm_access: access }: Claims, role: string): boolean {
  return isObject(access) && Array.isArray(access.roles) && access.roles.includes(role);
}

export class Authorizer {
  readonly #keycloak: Keycloak;
  readonly #trust: Trust;
  readonly #fallback: Fallback;
  readonly #audit: Audit;
  readonly #cache: Cache<Caller>;
  readonly #admins: Set<string>;
  readonly #flights = new Map<string, Promise<Verdict>>();

  constructor(private readonly config: Config) {
    this.#keycloak = new Keycloak(config);
    this.#trust = new Trust(this.#keycloak, config.trustTokens);
    this.#fallback = new Fallback(config.fallbackPath, () => this.#trust.start());
    this.#audit = new Audit(config);
    this.#cache = new Cache(config.cacheSize);
    this.#admins = new Set(config.bootstrapAdmins.map(fold));
    if (this.#admins.size > 0) this.#trust.start();
  }

  /** Asks whether the token may use a scope of a resource. Every call makes one audit event. */
  async require(token: string, resource: string, scope: string): Promise<Decision> {
    const goodResource = isResource(resource, this.config.nameRules);
    const goodScope = isScope(scope, this.config.nameRules);
    const [decision, vouched]: Outcome =
      goodResource && goodScope ? await this.#check(token, resource, scope) : [decide("DENY_RESOURCE_UNKNOWN")];
    const caller = vouched ?? (await this.#knownCaller(token, decision));
    this.#audit.add(caller, goodResource ? resource : "_invalid", goodScope ? scope : "_invalid", decision);
    return decision;
  }

  /** Writes the last audit events. Call it after the last check has ended. */
  async close(): Promise<void> {
    this.#fallback.close();
    this.#trust.close();
    this.#keycloak.close();
    await this.#audit.close();
  }

  async #check(token: string, resource: string, scope: string): Promise<Outcome> {
    if (!this.#admits(token)) return [decide("DENY_INVALID_TOKEN")];

    const key = cacheKey(token, resource, scope);
    const cached = this.#cache.get(key);
    if (cached) return [decide("OK", "cache"), cached];

    const deadline = Date.now() + this.config.timeoutMs;
    const verdict = await this.#askShared(key, token, resource, scope);
    const said = unverified(token);
    const caller = verdict === "allowed" || verdict === "denied" ? callerOf(said) : undefined;
    if (caller) void this.#trust.notice(token);
    if (verdict === "allowed" || verdict === "rejected") return [DECISIONS[verdict], caller];

    // The unverified claims decide only whether it is worth waiting to verify the token.
    const proves = async (test: (claims: Claims) => boolean) =>
      test(said) && test(await this.#trust.verify(token, deadline));
    if (await proves((claims) => this.#isAdmin(claims))) return [decide("OK_BOOTSTRAP_ADMIN"), callerOf(said)];

    const role = verdict === "outage" && this.#fallback.roles.get(resource);
    if (role && (await proves((claims) => hasRole(claims, role)))) return [decide("OK_ROLE_FALLBACK"), callerOf(said)];
    return [DECISIONS[verdict], caller];
  }

  /** A token for another service is refused on its own word: Keycloak would reject one whose aud was edited. */
  #admits(token: string): boolean {
    const { tokenAudience } = this.config;
    return isToken(token) && (!tokenAudience || [unverified(token).aud].flat().includes(tokenAudience));
  }

  #askShared(key: string, token: string, resource: string, scope: string): Promise<Verdict> {
    let flight = this.#flights.get(key);
    if (!flight) {
      flight = this.#ask(key, token, resource, scope).finally(() => this.#flights.delete(key));
      this.#flights.set(key, flight);
    }
    return flight;
  }

  async #ask(key: string, token: string, resource: string, scope: string): Promise<Verdict> {
    const until = Date.now() + this.config.cacheTtlMs; // counted from now, so a slow answer cannot extend it
    const verdict = await this.#keycloak.ask(token, resource, scope);
    if (verdict === "allowed") {
      const claims = unverified(token);
      this.#cache.put(key, callerOf(claims), Math.min(until, expiry(claims)));
    }
    return verdict;
  }

  #isAdmin({ email, email_verified, preferred_username, upn }: Claims): boolean {
    if (this.config.unverifiedEmail) {
      return this.#admins.has(fold(asText(email) || asText(preferred_username) || asText(upn)));
    }
    return email_verified === true && this.#admins.has(fold(asText(email)));
  }

  /** Names the caller only if the keys we have verify the token, so that nobody can forge a name in the trail. */
  async #knownCaller(token: string, { reason }: Decision): Promise<Caller> {
    const overruled = this.config.trustTokens && reason === "DENY_INVALID_TOKEN";
    return callerOf(overruled || !this.#admits(token) ? {} : await this.#trust.verifyNow(token));
  }
}
